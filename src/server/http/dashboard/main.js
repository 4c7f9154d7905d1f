// Chooses the view by the address's fragment, and keeps the page up to date while it is visible.

import { byId, say } from "./common.js";
import { showDumps } from "./dumps.js";
import { refreshOverview } from "./overview.js";
import { showRoutes } from "./routes.js";
import { refreshTail } from "./tail.js";

const REFRESH_MS = 1000;
const VIEWS = { overview: refresh, routes: showRoutes, tail: refreshTail, dumps: showDumps };
let timer;
let isBusy = false;

function navigate() {
  const [wanted, query] = location.hash.slice(1).split("?");
  const view = Object.hasOwn(VIEWS, wanted) ? wanted : "overview";
  for (const name of Object.keys(VIEWS)) {
    byId(`${name}-view`).hidden = name !== view;
    document.querySelector(`nav [href="#${name}"]`).ariaCurrent = name === view ? "page" : null;
  }
  VIEWS[view](query);
}

// One round waits for the last, so a busy collector is asked less often.
async function refresh() {
  if (isBusy) return;
  isBusy = true;
  clearTimeout(timer);
  if (!document.hidden) {
    try {
      const { trouble } = await refreshOverview();
      say("trouble", trouble ? `The collector is not ready: ${trouble}.` : "");
      document.body.classList.remove("stale");
      if (!byId("tail-view").hidden) await refreshTail();
    } catch (error) {
      say("trouble", `${error.message} What you see is out of date; the page keeps trying.`);
      document.body.classList.add("stale");
    }
  }
  isBusy = false;
  timer = setTimeout(refresh, REFRESH_MS);
}

addEventListener("hashchange", navigate);
navigate();
refresh();
