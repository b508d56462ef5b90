// Package consensus keeps a site's catalog, and replicates it through Raft.
//
// The catalog holds everything about a site that changes in any way other than
// growing: its sets and their parameters, its members, its key, and its peers
// with their grants. Changes to it are linearizable. Fingerprints are not in it.
//
// Each node stores its catalog with the index of the last change applied, and
// [Raft.Propose] returns only once a majority of the voters has stored the
// change so. Any majority therefore includes a node that knows of it. Quorum
// reads and writes of fingerprints rest on that, and need no leader.
//
// The caller supplies the disk ([Storage]) and the network ([Network]), and
// must pass each call that arrives from another node to the Serve method of the
// same name.
package consensus
