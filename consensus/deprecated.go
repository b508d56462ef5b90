package consensus

import (
	"context"
	"iter"

	"github.com/hllmesh/hllmesh/seeds"
)

// Advancing is the former name of [WindowAdvance].
//
// Deprecated: Use [WindowAdvance].
type Advancing = WindowAdvance

// Bind is the former name of [AddPact].
//
// Deprecated: Use [AddPact].
type Bind = AddPact

// Expel is the former name of [RemoveNode].
//
// Deprecated: Use [RemoveNode].
type Expel = RemoveNode

// Found is the former name of [InitSite].
//
// Deprecated: Use [InitSite].
type Found = InitSite

// Freeze is the former name of [TakeSnapshot].
//
// Deprecated: Use [TakeSnapshot].
type Freeze = TakeSnapshot

// Fund is the former name of [SetBudget].
//
// Deprecated: Use [SetBudget].
type Fund = SetBudget

// Grow is the former name of [GrowFilter].
//
// Deprecated: Use [GrowFilter].
type Grow = GrowFilter

// Issue is the former name of [AddToken].
//
// Deprecated: Use [AddToken].
type Issue = AddToken

// Lane is the former name of [SetSeed].
//
// Deprecated: Use [SetSeed].
type Lane = SetSeed

// Relocate is the former name of [MovePeer].
//
// Deprecated: Use [MovePeer].
type Relocate = MovePeer

// Revoke is the former name of [RevokeToken].
//
// Deprecated: Use [RevokeToken].
type Revoke = RevokeToken

// Schedule is the former name of [SetExpiry].
//
// Deprecated: Use [SetExpiry].
type Schedule = SetExpiry

// Stepping is the former name of [StepChange].
//
// Deprecated: Use [StepChange].
type Stepping = StepChange

// Thaw is the former name of [DropSnapshot].
//
// Deprecated: Use [DropSnapshot].
type Thaw = DropSnapshot

// Unbind is the former name of [RemovePact].
//
// Deprecated: Use [RemovePact].
type Unbind = RemovePact

// MaxSets is the most sets in a site that has not risen to [BatchLevel].
//
// Deprecated: Use [SetLimit].
const MaxSets = firstSetLimit

// Pacted is the former name of [PactSeed].
//
// Deprecated: Use [PactSeed].
const Pacted = PactSeed

// Lane is the former name of [Set.Seed].
//
// Deprecated: Use [Set.Seed].
func (s Set) Lane(seed seeds.ID, part uint32) (SetSeed, bool) {
	return s.Seed(seed, part)
}

// Having is the former name of [Set.SeedsWithRole].
//
// Deprecated: Use [Set.SeedsWithRole].
func (s Set) Having(role Role) []SetSeed {
	return s.SeedsWithRole(role)
}

// Found is the former name of [Raft.InitSite].
//
// Deprecated: Use [Raft.InitSite].
func (r *Raft) Found(ctx context.Context) error {
	return r.InitSite(ctx)
}

// Refound is [ReinitSite] for a list of records and a [Storage].
//
// Deprecated: Use [ReinitSite].
func Refound(dir, nodeID string, records []Record, storage Storage) error {
	return ReinitSite(dir, nodeID, withoutErrors(records), storageAdapter{storage})
}

// Steward is [Raft.ManageMembers] for a caller that knows only which nodes are alive.
// It replaces no node, and leaves the site at the first level.
//
// Deprecated: Use [Raft.ManageMembers].
func (r *Raft) Steward(ctx context.Context, roster Roster) {
	r.ManageMembers(ctx, roster, aliveMonitor{roster})
}

// An aliveMonitor is the [Monitor] of [Raft.Steward]: each node that is alive is up, and of the first level.
type aliveMonitor struct{ roster Roster }

func (m aliveMonitor) Poll(context.Context) map[string]Health { return m.Health() }

func (m aliveMonitor) Health() map[string]Health {
	health := make(map[string]Health)
	for _, node := range m.roster.Alive() {
		health[node] = Health{Up: true, Level: FirstLevel}
	}
	return health
}

// Replay is [ReplayLog], but returns all records at once.
//
// Deprecated: Use [ReplayLog].
func Replay(dir string, upTo uint64) (index uint64, records []Record, err error) {
	export, err := ReplayLog(dir, upTo)
	if err != nil {
		return 0, nil, err
	}
	return export.Index(), export.allRecords(), nil
}

// Storage keeps the catalog on this node's disk, and passes all its records at once.
//
// Deprecated: Implement [RecordStore].
type Storage interface {
	// LoadCatalog returns all records, and the index that they are as of.
	LoadCatalog() (index uint64, records []Record, err error)
	// SaveCatalog applies the records atomically and durably. With replace, no
	// other record remains.
	SaveCatalog(index uint64, records []Record, replace bool) error
}

// OpenCatalog is [LoadCatalog] for a [Storage].
//
// Deprecated: Use [LoadCatalog].
func OpenCatalog(storage Storage) (*Catalog, error) {
	return LoadCatalog(storageAdapter{storage})
}

// A storageAdapter makes a [RecordStore] of a [Storage].
type storageAdapter struct{ storage Storage }

func (a storageAdapter) VisitCatalog(visit func(Record) error) (uint64, error) {
	index, records, err := a.storage.LoadCatalog()
	if err != nil {
		return index, err
	}
	for _, record := range records {
		if err := visit(record); err != nil {
			return index, err
		}
	}
	return index, nil
}

func (a storageAdapter) SaveChanges(index uint64, records []Record) error {
	return a.storage.SaveCatalog(index, records, false)
}

func (a storageAdapter) ReplaceCatalog(index uint64, records iter.Seq2[Record, error]) error {
	var all []Record
	for record, err := range records {
		if err != nil {
			return err
		}
		all = append(all, record)
	}
	return a.storage.SaveCatalog(index, all, true)
}

// withoutErrors returns a list of records in the form of those that are read from a file.
func withoutErrors(records []Record) iter.Seq2[Record, error] {
	return func(yield func(Record, error) bool) {
		for _, record := range records {
			if !yield(record, nil) {
				return
			}
		}
	}
}
