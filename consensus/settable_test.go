package consensus

import (
	"bytes"
	"fmt"
	"io"
	"iter"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/hashicorp/raft"
	"pgregory.net/rapid"

	"github.com/hllmesh/hllmesh/hllset/expr"
	"github.com/hllmesh/hllmesh/hllset/tokens"
)

// discardingStorage keeps nothing, so that only the catalog takes memory.
type discardingStorage struct{ *testStorage }

func (discardingStorage) SaveChanges(uint64, []Record) error { return nil }

func applyCommand(c *Catalog, command Command) {
	index := c.Version().Index + 1
	command.ID = fmt.Sprint("command", index)
	fsm{c}.Apply(&raft.Log{Index: index, Type: raft.LogCommand, Data: mustEncode(&command)})
}

// nameOfSet returns names of 16 bytes, whose order is not that of their numbers.
func nameOfSet(number int) string { return fmt.Sprintf("visits:%09d", number*7919%1_000_000_007) }

// catalogOfSets returns a catalog of many sets, which all have a time to live.
func catalogOfSets(count int) *Catalog {
	const setsPerCommand = 10_000
	c := must(LoadCatalog(discardingStorage{new(testStorage)}))
	applyCommand(c, Command{Raise: &Raise{Level: HighestLevel()}})
	for first := 0; first < count; first += setsPerCommand {
		var specs []Spec
		for i := first; i < min(first+setsPerCommand, count); i++ {
			specs = append(specs, Spec{Name: nameOfSet(i), P: 14, Levels: 32, Seeds: 2, Rule: tokens.Raw, TTL: time.Hour})
		}
		applyCommand(c, Command{Time: time.Unix(int64(first), 0), CreateSets: &CreateSets{Sets: specs}})
	}
	return c
}

func liveHeap() float64 {
	runtime.GC()
	runtime.GC() // The first leaves what is in pools.
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

func heapPerSet(build func() *Catalog) float64 {
	before := liveHeap()
	c := build()
	return (liveHeap() - before) / float64(c.SetCount())
}

func TestASetTakesAtMost300BytesOfHeap(t *testing.T) {
	if got := heapPerSet(func() *Catalog { return catalogOfSets(30_000) }); got > 300 {
		t.Errorf("a set takes %.0f bytes", got)
	}
}

func TestLookupsAllocateNothing(t *testing.T) {
	c := catalogOfSets(1000)
	name := nameOfSet(500)
	allocations := testing.AllocsPerRun(10, func() {
		c.Set(name)
		c.Set("missing")
		c.SetByID(500)
		c.NextDue()
		c.Site()
		c.Membership()
		c.AccessToken([32]byte{})
	})
	if allocations > 0 {
		t.Errorf("they allocate %v times", allocations)
	}
}

// Nodes of every release must store the same bytes, and the older ones encode a Set by reflection.
func TestARowIsStoredAsMsgpackEncodesItsSet(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		sets := drawLog(t).catalog.s.sets
		for row := range sets.fromName("") {
			set, _ := row.set()
			want := mustEncode(&set)
			if got := sets.codec.encode(row); !bytes.Equal(got, want) {
				t.Fatalf("set %s is encoded as %q, want %q", set.Name, got, want)
			}
			if decoded := sets.codec.decodeKnown(want, sets.shapes); decoded == nil || *decoded != *row {
				t.Fatalf("set %s is decoded as %+v, want %+v", set.Name, decoded, row)
			}
		}
	})
}

func TestASeedThatSpellsTheKeyOfTheExpiryIsLoaded(t *testing.T) {
	const spelled = 0xa7_65_78_70_69_72_65_73
	table := newSetTable(new(totals))
	for i, name := range []string{"a", "b"} {
		want := Set{ID: uint64(i + 1), Name: name, Lanes: []SetSeed{{Seed: spelled}}, Expires: time.Unix(9, 9)}
		check(table.load(name, mustEncode(&want)))

		if got, _ := table.get(name); !bytes.Equal(mustEncode(&got), mustEncode(&want)) {
			t.Errorf("got %+v, want %+v", got, want)
		}
	}
}

func TestARecordUnderAnotherSetsNameIsRefused(t *testing.T) {
	err := newSetTable(new(totals)).load("a", mustEncode(&Set{ID: 1, Name: "b"}))
	wantPrinted(t, "the error", err, `the catalog's record of set "a" describes set "b"`)
}

func TestNamesOfTheSameHashAreToldApart(t *testing.T) {
	indexes := newSetIndexes()
	wanted := &setRow{name: "m"}
	for _, row := range []*setRow{{name: "a"}, {name: "z"}} {
		indexes.byHash.ReplaceOrInsert(numberedRow{hashOfName(wanted.name), row})
	}
	if got := indexes.named(wanted.name); got != nil {
		t.Errorf("a missing name leads to %+v", got)
	}

	indexes.byHash.ReplaceOrInsert(numberedRow{hashOfName(wanted.name), wanted})
	if got := indexes.named(wanted.name); got != wanted {
		t.Errorf("the name leads to %+v", got)
	}
}

func namesOf(sets iter.Seq[Set]) (names []string) {
	for set := range sets {
		names = append(names, set.Name)
	}
	return names
}

func TestSetsMatchingFindsWhatTryingEveryNameFinds(t *testing.T) {
	c := must(LoadCatalog(new(testStorage)))
	for _, name := range []string{"a", "a*", "a?b", `a\`, "ab", "abc", "b", "é", "éa"} {
		applyCommand(c, create(name))
	}
	for _, pattern := range []string{"", "*", "a", "a*", `a\*`, "a?", `a\`, `a\\`, "*b", "?", "é*", "ab*c", "c*"} {
		want := c.Names(func(name string) bool { return expr.Match(pattern, name) })
		if got := namesOf(c.SetsMatching(pattern)); !slices.Equal(got, want) {
			t.Errorf("%q matches %q, want %q", pattern, got, want)
		}
	}
}

func TestDueSetsComeInTheOrderOfTheirDeadlines(t *testing.T) {
	c := catalogAfter(t, slices.Concat(openingCommands, []string{
		`schedule {sets: [{name: a1, at: @3000}, {name: a2, at: @3001}, {name: b, at: @2000}]}`,
	})...)
	wantPrinted(t, "DueSets", namesOf(c.DueSets(time.Unix(3000, 0))), "[b a1]")
}

func TestEvolvingSetsComeOnceEachFromAnyStart(t *testing.T) {
	c := catalogAfter(t, `repeat 3 create_sets {sets: [{name: w$, p: 14, levels: 32, rule: text, seeds: 1, keep: 3}]}`)
	for range 20 {
		wantPrinted(t, "Evolving", formatSets(c.Evolving()), "w1#1, w2#2, w3#3")
	}
}

// A watchedStorage calls a function while it saves.
type watchedStorage struct {
	*testStorage
	whileSaving func() error
}

func (s *watchedStorage) SaveChanges(uint64, []Record) error { return s.whileSaving() }

func TestReadersSeeTheOldCatalogUntilAChangeIsStored(t *testing.T) {
	storage := &watchedStorage{testStorage: new(testStorage)}
	c := must(LoadCatalog(storage))
	shows := func() string { return fmt.Sprint(namesOf(c.SetsMatching("*")), c.Version().Index) }

	storage.whileSaving = func() error {
		wantPrinted(t, "during the save", shows(), "[] 0")
		return nil
	}
	applyCommand(c, create("a"))
	wantPrinted(t, "after the save", shows(), "[a] 1")

	storage.whileSaving = func() error { return errFull }
	applyCommand(c, create("b"))
	wantPrinted(t, "after a save that failed", shows(), "[a] 1")
}

func TestARestoreAnnouncesOnlyWhatIsOutdated(t *testing.T) {
	earlier := slices.Concat(openingCommands, []string{
		`create_sets {sets: [{name: c, p: 14, levels: 32, rule: text, seeds: 1}]}`,
		`stage {id: s1, steps: [[{id: blob.one, size: 3}]]}`,
		`stage {id: s2, steps: [[{id: blob.two, size: 3}]]}`,
	})
	leader := catalogAfter(t, slices.Concat(earlier, []string{
		`drop {name: a1}`,
		`fold {name: b, p: 10}`,
		`schedule {sets: [{name: c, at: @3000}]}`,
		`unstage {id: s2}`,
	})...)
	sink := new(memorySink)
	check(fsmSnapshot{leader.Export()}.Persist(sink))
	follower := newScriptNode(t)
	for _, step := range earlier {
		follower.run(step)
	}
	follower.takeNotices()

	check(fsm{follower.catalog}.Restore(sink.open()))

	wantPrinted(t, "the notices", follower.takeNotices(), "outdated a1#1, b#3; unused blob.two")
}

// exportedStorage loads the records of an export.
type exportedStorage struct {
	*testStorage
	records []Record
}

func (s exportedStorage) VisitCatalog(visit func(Record) error) (uint64, error) {
	for _, record := range s.records {
		if err := visit(record); err != nil {
			return 0, err
		}
	}
	return 1, nil
}

func BenchmarkLargeCatalog(b *testing.B) {
	const count = 2_200_000
	var c *Catalog
	b.Run("create", func(b *testing.B) {
		for b.Loop() {
			c = nil
			b.ReportMetric(heapPerSet(func() *Catalog {
				c = catalogOfSets(count)
				return c
			}), "heap-B/set")
		}
	})
	if c == nil {
		c = catalogOfSets(count)
	}

	b.Run("load", func(b *testing.B) {
		storage := exportedStorage{records: c.Records()}
		for b.Loop() {
			must(LoadCatalog(storage))
		}
	})
	b.Run("snapshot", func(b *testing.B) {
		for b.Loop() {
			check(fsmSnapshot{c.Export()}.write(io.Discard))
		}
	})
	for _, busy := range []int{1, 10_000, count} {
		names := make([]string, busy)
		for i := range names {
			names[i] = nameOfSet(i)
		}
		b.Run(fmt.Sprint("by name among ", busy), func(b *testing.B) {
			for i := 0; b.Loop(); i++ {
				c.Set(names[i%busy])
			}
		})
		b.Run(fmt.Sprint("by id among ", busy), func(b *testing.B) {
			for i := 0; b.Loop(); i++ {
				c.SetByID(uint64(i*7919%busy + 1))
			}
		})
	}
}
