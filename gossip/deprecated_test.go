package gossip

import (
	"log/slog"
	"slices"
	"testing"
)

func sparks(lamp *Lamp, tokens ...int) (list []Spark) {
	for _, write := range cellWrites(0, testP, tokens...) {
		list = append(list, Spark{Lamp: lamp, Cell: write.Cell})
	}
	return list
}

func TestAReplicaOnADiskKeepsWhatItWasGiven(t *testing.T) {
	site := newTestSite()
	disk := newTestDisk()
	open := func(disk Disk) *Replica {
		r := must(OpenReplica("a", site, disk, site, slog.New(slog.DiscardHandler)))
		t.Cleanup(r.Close)
		return r
	}
	before := open(disk)
	storeAt(before, entriesOf(1, 1)...)
	check(before.store.checkpoint())
	storeAt(before, entriesOf(1, 2)[0], entriesOf(2, 3)[0])

	after := open(disk.afterCrash())

	wantTokens(t, after, 1, 1, 2)
	if all := after.All(); len(all) != 2 || after.Root() != before.Root() {
		t.Errorf("the replica has %d entries, or another root", len(all))
	}
}

func TestOnlyTheFirstSparkOfACellIsNew(t *testing.T) {
	r := newTestSite().open(t, "a")
	storeAt(r, entriesOf(1, 1)...)
	list := sparks(must(r.Lamp(keyOf(1), testParams)), 1, 2, 2, 3)

	check(r.Light(list))

	got := []bool{list[0].New, list[1].New, list[2].New, list[3].New}
	if want := []bool{false, true, false, true}; !slices.Equal(got, want) {
		t.Errorf("the sparks are new as in %v, want %v", got, want)
	}
	wantTokens(t, r, 1, 1, 2, 3)
}

func TestAStaleLampDoesNotHoldUpTheOthers(t *testing.T) {
	site := newTestSite()
	r := site.open(t, "a")
	stale := must(r.Lamp(keyOf(1), testParams))
	live := must(r.Lamp(keyOf(2), testParams))
	site.drop(1)

	wantError(t, r.Light(slices.Concat(sparks(stale, 1), sparks(live, 2))), ErrStale)

	wantTokens(t, r, 2, 2)
	site.fold(10)
	wantError(t, r.Light(sparks(live, 3)), ErrStale)
}

func TestCountCountsARequestOnceUnderTheNodesID(t *testing.T) {
	r := newTestSite().open(t, "a")

	must(r.Count(1, increment(5)))
	must(r.Count(1, increment(5)))

	wantTotal(t, r, 5)
}
