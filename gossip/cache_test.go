package gossip

import (
	"errors"
	"sync/atomic"
	"testing"

	"github.com/hllmesh/hllmesh/hllset"
)

// A watchedStorage counts the sketches that are read, and can fail or pause a read.
type watchedStorage struct {
	Storage
	loads     atomic.Int64
	failing   atomic.Bool
	afterLoad atomic.Pointer[func()]
}

func (s *watchedStorage) Load(k Key) (SavedRecord, error) {
	if s.failing.Load() {
		return SavedRecord{}, errDisk
	}
	s.loads.Add(1)
	record, err := s.Storage.Load(k)
	if afterLoad := s.afterLoad.Swap(nil); afterLoad != nil {
		(*afterLoad)()
	}
	return record, err
}

// manySets of the largeFingerprint take several times testCacheBytes.
const manySets = 500

var largeFingerprint = fingerprintOf(testP, tokensUpTo(20_000)...)

// openWithManySets restarts node a on a disk that holds them.
func openWithManySets(t *testing.T, site *testSite) (*Replica, *watchedStorage) {
	disk := newTestDisk()
	for set := range manySets {
		disk.saved[keyOf(set)] = largeFingerprint.Encode()
	}
	storage := &watchedStorage{Storage: must(loadDisk(disk))}
	r := openWith(t, Config{NodeID: "a", Catalog: site, Storage: storage, Network: site})
	site.replicas["a"] = r
	return r, storage
}

func wantWithinCache(t *testing.T, r *Replica) {
	t.Helper()
	if memory := r.Memory(); memory > testCacheBytes {
		t.Fatalf("node %s holds %d bytes in a cache of %d", r.id, memory, testCacheBytes)
	}
}

func TestEveryNodeKeepsWithinItsCache(t *testing.T) {
	site := newTestSite()
	a := site.open(t, "a")
	b := site.open(t, "b")
	var all []Entry
	for set := range manySets {
		all = append(all, Entry{keyOf(set), largeFingerprint})
	}

	check(a.WriteQuorum(t.Context(), all))
	c := site.open(t, "c")
	check(c.PullFrom(t.Context(), "a"))

	for _, r := range []*Replica{a, b, c} {
		wantWithinCache(t, r)
		for set := range manySets {
			if !must(r.Get(keyOf(set))).(*hllset.Fingerprint).Equal(largeFingerprint) {
				t.Fatalf("node %s has other bits for set %d", r.id, set)
			}
			wantWithinCache(t, r)
		}
	}
}

func TestStartingComparingAndDroppingReadNoSketch(t *testing.T) {
	site := newTestSite()
	a, storage := openWithManySets(t, site)
	b := site.open(t, "b")
	check(b.PullFrom(t.Context(), "a"))
	if a.Memory() != 0 || storage.loads.Swap(0) != manySets {
		t.Errorf("to start and to serve a copy left %d bytes in the cache, or read some sketch twice", a.Memory())
	}

	check(a.PullFrom(t.Context(), "b"))
	check(a.Refresh(t.Context(), []Key{keyOf(1), keyOf(2)}))
	site.drop(1)
	check(a.Review([]Key{keyOf(1)}))
	check(b.Review([]Key{keyOf(1)}))

	if loads := storage.loads.Load(); loads != 0 || a.Root() != b.Root() {
		t.Errorf("%d sketches were read, or the roots differ", loads)
	}
}

func TestAScanLeavesTheBusySetsInTheCache(t *testing.T) {
	const busySets = 20
	r, storage := openWithManySets(t, newTestSite())
	readSets := func(count int) {
		for set := range count {
			must(r.Get(keyOf(set)))
		}
	}
	readSets(manySets)
	for range 20 {
		readSets(busySets)
	}

	readSets(manySets)

	storage.loads.Store(0)
	readSets(busySets)
	if loads := storage.loads.Load(); loads != 0 {
		t.Errorf("%d of %d busy sets were read from disk again", loads, busySets)
	}
}

func TestASlowReadDoesNotPutAnOldSketchInTheCache(t *testing.T) {
	r, storage := openWithManySets(t, newSiteOfOne())
	storage.afterLoad.Store(new(func() {
		addAsCells(r, 1, -1, -2, -3)
		check(r.store.checkpoint())
	}))

	wantTokens(t, r, 1, tokensUpTo(20_000)...)

	wantTokens(t, r, 1, append(tokensUpTo(20_000), -1, -2, -3)...)
}

func TestASketchThatCannotBeReadIsAnErrorAndNotEmpty(t *testing.T) {
	site := newSiteOfOne()
	r, storage := openWithManySets(t, site)
	storage.failing.Store(true)

	_, err := r.Get(keyOf(1))
	wantError(t, err, errDisk)
	wantError(t, r.WriteLocal(entriesOf(1, -1)), errDisk)
	wantError(t, r.AddCells(t.Context(), cellWrites(1, testP, -1)), errDisk)
	wantError(t, site.open(t, "b").PullFrom(t.Context(), "a"), errDisk)
}

// A savelessDisk logs, and cannot save.
type savelessDisk struct{ *testDisk }

func (savelessDisk) SaveSketches([]Record) error { return errDisk }

func TestWritesStopAndDropsGoOnWhenNothingCanBeSaved(t *testing.T) {
	site := newSiteOfOne()
	r := openOn(t, site, savelessDisk{newTestDisk()})

	var err error
	for set := 0; set < manySets && err == nil; set++ {
		err = r.WriteLocal([]Entry{{keyOf(set), largeFingerprint}})
	}

	wantError(t, err, errDisk)
	wantWithinCache(t, r)
	site.drop(0)
	wantError(t, r.Review([]Key{keyOf(0)}), nil)
}

func TestASnapshotHasEachSketchOnceAsItWas(t *testing.T) {
	site := newSiteOfOne()
	r := site.open(t, "a")
	for set := 1; set <= 3; set++ {
		addAsCells(r, set, set)
	}
	check(r.store.checkpoint())
	addAsCells(r, 2, 20)
	site.drop(3)
	check(r.Review([]Key{keyOf(3)}))
	addAsCells(r, 4, 4)

	snapshot := must(r.Snapshot())
	addAsCells(r, 1, 100)
	addAsCells(r, 2, 100)
	check(r.store.checkpoint())

	want := map[Key][]int{keyOf(1): {1}, keyOf(2): {2, 20}, keyOf(4): {4}}
	check(snapshot.Visit(func(record Record) error {
		if !must(hllset.Decode(record.Data)).Equal(fingerprintOf(testP, want[record.Key]...)) {
			t.Errorf("set %d is not as it was", record.Key.Set())
		}
		delete(want, record.Key)
		return nil
	}))
	if len(want) != 0 {
		t.Errorf("%d sketches are missing", len(want))
	}
	errStop := errors.New("stop")
	wantError(t, snapshot.Visit(func(Record) error { return errStop }), errStop)
	check(snapshot.Close())
}

func TestADropDoesNotShareTheFateOfARefusedWrite(t *testing.T) {
	site := newSiteOfOne()
	disk := newTestDisk()
	r := openOn(t, site, disk)
	addAsCells(r, 1, 1)
	disk.failing.Store(true)
	site.drop(1)
	refused, _ := r.store.enqueue(write{entries: entriesOf(2, 2), records: encode(entriesOf(2, 2))})

	wantError(t, r.Review([]Key{keyOf(1)}), nil)

	r.store.runBatch(refused)
	wantError(t, refused.err, errDisk)
	if r.Root() != (Digest{}) {
		t.Error("the dropped set is still there")
	}
}
