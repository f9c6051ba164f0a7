#!/bin/bash
# If either daemon ends, so does this script, and both are started again. It also
# ends at SIGHUP, which FRR would ignore, and so keep its old links.
/usr/lib/frr/zebra --log stdout -P 0 -f /dev/null &
until [ -e /run/frr/zserv.api ]; do sleep 0.1; done
/usr/lib/frr/ospfd --log stdout -P 0 -f /bundle/ospfd.conf &
wait -n
