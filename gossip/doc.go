// Package gossip keeps a site's sketches on every node, and its nodes aware of
// one another.
//
// A sketch only grows, and copies of it merge to the same result in any order
// and any number of times. So sketches need no leader and no log of Raft's. A
// write is pushed to every node, and answered once a majority of the voters has
// it on disk. A read first pulls from a majority whatever differs. In the
// background, nodes gossip one digest of all that they hold, and pull from any
// node whose digest differs.
//
// The [Catalog] says which sketches exist and who votes. Every message carries
// its sender's catalog index, and whoever is behind catches up or refuses. So no
// majority can act on a stale catalog.
//
// # The caller's duties
//
//   - Supply the [Catalog], the [Storage] and the [Network] to [Open].
//   - Pass each call that arrives from another node to the [Replica]'s Serve
//     method of the same name.
//   - Call [Replica.Review] with the keys of each set that the catalog drops or
//     folds. After [ErrStale], look the sets up again and repeat the request.
//   - Change one voter at a time, and call [Replica.Settle] before the next.
//   - Run [StartMembers]. Without it, nothing brings a node the writes that it
//     missed until they are read. Close the [Members] before the [Replica].
//   - Never modify a sketch after passing it in, nor one that is returned.
//
// # Files
//
// What is stored, on one node:
//
//	key.go, sketch.go, blob.go  keys, the kinds of sketch, and how they merge
//	storage.go, store.go        the sketches on disk; merging into them, and the locks
//	cache.go, entry.go          those that are in memory
//	commit.go, checkpoint.go    group commit to the log; saving, which keeps the log short
//	snapshot.go                 all sketches at one moment, for a backup
//	ledger.go, ledger_fold.go,
//	ledger_pull.go,
//	ledger_repeats.go           counts, which must not be added twice
//
// How it is replicated:
//
//	replica.go                  start here
//	writes.go, reads.go         writing whole sketches; making a read current
//	cells.go, cellrecord.go,
//	acknowledged.go             writing single cells, and not those that a majority has
//	rounds.go                   requests that share a round trip
//	quorum.go, protocol.go      waiting for a majority; the messages
//	sumtree.go, list.go,
//	repair.go                   finding what differs between two nodes, and pulling it
//	damage.go                   recovering from records lost on disk
//	members.go, delegate.go,
//	transport.go                who is up, by hashicorp/memberlist
package gossip
