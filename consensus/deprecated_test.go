package consensus

import (
	"context"
	"maps"
	"os"
	"slices"
	"sync"
	"testing"
)

func TestStewardAddsVotersAndLeavesTheLevel(t *testing.T) {
	leader, _, roster := openLeaderAndStrangers(t, 1)

	runInBackground(t, func(ctx context.Context) { leader.Steward(ctx, roster) })
	awaitSettledVoters(t, leader, 2)

	if level := leader.Catalog.Level(); level != FirstLevel {
		t.Errorf("the site is at level %d", level)
	}
}

// A listStorage is a Storage, as a user of release ca19872 would have it.
type listStorage struct{ testStorage }

func (s *listStorage) LoadCatalog() (uint64, []Record, error) {
	return s.index, slices.Collect(maps.Values(s.records)), nil
}

func (s *listStorage) SaveCatalog(index uint64, records []Record, replace bool) error {
	if replace {
		s.records = nil
	}
	return s.SaveChanges(index, records)
}

func TestAStorageKeepsWhatTheCatalogSaves(t *testing.T) {
	storage := new(listStorage)
	r := startSite(t, open(t, new(sync.Map), storageAdapter{storage}))
	check(r.Propose(t.Context(), create("a")))

	if got := must(OpenCatalog(storage)).Version(); got != r.Catalog.Version() {
		t.Errorf("the stored version is %v, want %v", got, r.Catalog.Version())
	}
}

func TestReplayGivesTheRecordsOfTheLog(t *testing.T) {
	r := startSite(t, open(t, new(sync.Map), new(testStorage)))
	stopped := t.TempDir()
	check(os.CopyFS(stopped, os.DirFS(r.Dir)))

	index, records, err := Replay(stopped, Everything)
	check(err)
	if index != r.Catalog.Version().Index || !maps.Equal(byKey(records), byKey(r.Catalog.Records())) {
		t.Errorf("the log gives another catalog, of index %d", index)
	}
}

func TestFoundAndRefoundGiveASiteItsID(t *testing.T) {
	r := open(t, new(sync.Map), new(testStorage))
	check(r.Bootstrap([]string{r.NodeID}))
	check(r.Found(t.Context()))

	storage := new(listStorage)
	check(Refound(t.TempDir(), "n1", r.Catalog.Records(), storage))

	before := r.Catalog.Site()
	after := must(OpenCatalog(storage)).Site()
	if before.ID == "" || after.ID == before.ID || after.Key != before.Key {
		t.Errorf("the id went from %q to %q, or the key has changed", before.ID, after.ID)
	}
}

func TestLaneAndHavingFindTheSeedsOfASet(t *testing.T) {
	pactSeed := Lane{Seed: 2, Role: Pacted, Part: 7}
	set := Set{Lanes: []Lane{{Seed: 1}, pactSeed}}

	if got, found := set.Lane(2, 7); !found || got != pactSeed {
		t.Errorf("Lane gives %+v, %v", got, found)
	}
	if got := set.Having(Pacted); !slices.Equal(got, []Lane{pactSeed}) {
		t.Errorf("Having gives %+v", got)
	}
}
