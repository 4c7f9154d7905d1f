#!/bin/bash
# Records the captures in this directory anew, and prints the table for README.md.
# Each is the traffic of one scenario in tests/lab. Needs root, the four routers, tcpdump and tshark.
set -euo pipefail
cd "$(dirname "$0")"

scenarios=(
    bird_ebgp_ipv4_md5 bird_add_path bird_extended_next_hop
    frr_ibgp_ipv6 frr_add_path frr_route_refresh
    gobgp_ibgp_ipv6 gobgp_add_path
    exabgp_ebgp_ipv4_md5
)

XFBMON_LAB_CAPTURE=$(mktemp -d)
export XFBMON_LAB_CAPTURE
trap 'rm -r "$XFBMON_LAB_CAPTURE"' EXIT
# FRR and GoBGP put the host's name in their OPEN.
unshare --uts sh -c 'hostname lab && cargo test --quiet --test lab -- --ignored peering::' >&2

echo '| file | OPEN | UPDATE | NOTIFICATION | KEEPALIVE | ROUTE-REFRESH |'
echo '|---|---|---|---|---|---|'
for scenario in "${scenarios[@]}"; do
    file=${scenario//_/-}.pcap
    cp "$XFBMON_LAB_CAPTURE/$scenario.pcap" "$file"
    types=$(tshark -r "$file" -Y bgp -T fields -e bgp.type | tr , '\n')
    row="| $file |"
    for type in 1 2 3 4 5; do
        row+=" $(grep -cx "$type" <<<"$types" || true) |"
    done
    echo "$row"
done
