// Package consensus keeps a site's catalog, and replicates it through Raft (Ongaro and
// Ousterhout, "In Search of an Understandable Consensus Algorithm", 2014), on hashicorp/raft.
//
// The catalog holds everything about a site that changes in any way other than
// growing: its sets and their parameters, its members, its key, and its peers
// with their grants. Changes to it are linearizable. The sketches of sets are not in it.
//
// Raft alone promises that a majority has a change in its log. This package promises
// more: each node stores its catalog with the index of the last change applied, and
// [Raft.Propose] returns only once a majority of the voters has stored the change so.
// Any majority therefore includes a node whose catalog shows it. Quorum reads and
// writes of sketches rest on that, and need no leader.
//
// # The caller's duties
//
//   - Supply the disk ([RecordStore]) to [LoadCatalog], and the [Network] to [Open].
//   - Pass each [Network.Forward] that arrives to [Raft.ServeForward], and each
//     [Network.Await] to [Catalog.Await].
//   - Call [Raft.Bootstrap] on one node of a new site, and run [Raft.ManageMembers] on every node.
//   - Stop the node when [Catalog.Failed] is closed. After [ErrDamaged], never start it under the same id.
//   - Delete or fold the sketches that [Catalog.OnOutdated] and [Catalog.OnUnusedBlobs] announce.
//   - Propose whatever time brings about, since the catalog reads no clock: see [Catalog.Due]
//     and [Catalog.StagedBefore].
//   - Before a read that must be linearizable, ask a majority for their indexes, and
//     [Catalog.Await] the highest. A [Catalog] on its own may be behind.
//   - Never modify what a Catalog returns.
//
// # Files
//
// A command goes through these, in order:
//
//	propose.go                     to the leader, with retries; start here
//	batch.go                       together with the others that wait
//	fsm.go                         from Raft's log into the catalog
//	repeats.go, commands.go        at most once, and to its handler
//	state.go, table.go             the rows that handlers change, without I/O or locks
//	settable.go, setindexes.go,
//	setrow.go                      the rows of sets, which are millions
//	catalog.go, content.go         the disk, and the frozen copy that readers see
//	lookup.go, setlookup.go,
//	export.go                      reads
//
// Each command is declared beside its handler. The rows that they share are in records.go.
//
//	sets.go, createsets.go         sets and views
//	setseeds.go, rotation.go       the seeds that a set is kept under
//	windows.go, steering.go,
//	removals.go                    segments and expiry
//	snapshots.go, staging.go,
//	blobs.go                       users' snapshots of sets, and large changes
//	peers.go, grants.go,
//	pacts.go, budgets.go           other sites
//	members.go, level.go,
//	access.go                      nodes, upgrades and access tokens
//
// The rest runs Raft:
//
//	raft.go, logger.go             starting and stopping
//	commitnotice.go                telling followers of commits without delay
//	memberplan.go, memberloop.go   deciding on changes of members, and making them
//	logstore.go, snapshotstore.go,
//	openstores.go                  Raft's files, with checksums
//	fsmsnapshot.go, trim.go        Raft's snapshots of the catalog
//	transport.go, watchedlog.go    guards against faults of hashicorp/raft
//	digest.go, offline.go          comparing catalogs, and recovering one
package consensus
