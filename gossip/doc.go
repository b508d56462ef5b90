// Package gossip keeps a site's fingerprints on every node, and its nodes aware
// of one another.
//
// Fingerprints only grow, by OR, so they need no leader and no order. A write is
// pushed to every node and answered once a majority of the voters has it on
// disk. A read pulls from a majority whatever differs. Whatever a node missed,
// it learns of through memberlist's gossip, and pulls.
//
// Which fingerprints exist, and who votes, is the [Catalog]'s to say. Every
// message carries its sender's catalog index, and whoever is behind catches up
// or refuses. So no majority can act on a stale catalog.
//
// The caller supplies the catalog, the [Disk] and the [Network], and must pass
// each call that arrives from another node to the [Replica]'s Serve method of
// the same name.
package gossip
