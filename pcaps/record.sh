#!/bin/bash
# Records the captures in this directory anew, and prints how many BGP messages tshark finds in each.
# Each is the traffic of one test in tests/lab. Needs root, the four routers, tcpdump and tshark.
set -euo pipefail
cd "$(dirname "$0")"

tests=(
    bird_ebgp_ipv4_md5 bird_add_path bird_extended_next_hop
    frr_ibgp_ipv6 frr_add_path frr_route_refresh
    gobgp_ibgp_ipv6 gobgp_add_path
    exabgp_ebgp_ipv4_md5
)

echo '| file | OPEN | UPDATE | NOTIFICATION | KEEPALIVE | ROUTE-REFRESH |'
for test in "${tests[@]}"; do
    file=${test//_/-}.pcap
    rm -f "$file"
    XFBMON_LAB_CAPTURE=$PWD/$file cargo test --quiet --test lab -- --ignored --exact "peering::$test" >&2
    types=$(tshark -r "$file" -Y bgp -T fields -e bgp.type | tr , '\n')
    row="| $file |"
    for type in 1 2 3 4 5; do
        row+=" $(grep -cx "$type" <<<"$types" || true) |"
    done
    echo "$row"
done
