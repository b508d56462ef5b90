package write_test

import (
	"errors"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/hllset/tokens"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/access"
	"github.com/hllmesh/hllmesh/node/internal/sitetest"
	"github.com/hllmesh/hllmesh/node/internal/sketches"
	"github.com/hllmesh/hllmesh/node/internal/write"
)

func askChanged(set string, list ...string) write.Addition {
	return write.Addition{Set: set, Values: valuesOf(list...), Question: write.AskChanged, Shape: &plain}
}

func askNew(set string, list ...string) write.Addition {
	return write.Addition{Set: set, Values: valuesOf(list...), Question: write.AskNew, Shape: &filter}
}

func askTotal(set, value string, increment uint64) write.Addition {
	return write.Addition{Set: set, Values: valuesOf(value), Increments: []uint64{increment}, Question: write.AskTotal}
}

func addBatch(t *testing.T, site *sitetest.Site, additions ...write.Addition) []write.Outcome {
	t.Helper()
	count, err := site.Writer.AddBatch(t.Context(), access.Node, additions)
	sitetest.Check(t, err)
	additions = additions[:count]
	var outcomes []write.Outcome
	for _, addition := range additions {
		outcomes = append(outcomes, addition.Outcome)
	}
	return outcomes
}

func answers(list ...int64) write.Outcome { return write.Outcome{Answers: list} }

func TestAnAdditionChangesASetOnlyWithAValueThatNoEarlierOneBrought(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	site.Add(t, "old", plain, "x")

	outcomes := addBatch(t, site,
		askChanged("old", "x"),
		askChanged("old", "x", "y"),
		askChanged("old", "y"),
		askChanged("new", sitetest.Numbered(0, 20)...),
		askChanged("new", "0", "19"),
		askChanged("empty"),
	)
	want := []write.Outcome{{}, {Changed: true}, {}, {Created: true, Changed: true}, {}, {Created: true}}
	sitetest.WantEqual(t, "the outcomes", outcomes, want)
	site.WantSets(t, "empty", "new", "old")
	site.WantCount(t, "old", 2)
	site.WantCount(t, "new", 20)
}

func TestEveryAnswerAllowsForTheAdditionsBeforeItOfAnyKind(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	site.Add(t, "a", api.Shape{BloomCapacity: 100, BloomRate: 0.001, CountMinWidth: 256, CountMinDepth: 3}, "x")

	outcomes := addBatch(t, site,
		askNew("a", "x", "z", "z"),
		askChanged("a", "y"),
		askNew("a", "y"),
		askTotal("a", "y", 5),
		askTotal("a", "x", 10),
		askTotal("a", "x", 0),
	)
	want := []write.Outcome{
		answers(write.Known, write.Fresh, write.Known),
		{Changed: true},
		answers(write.Known),
		answers(7),
		answers(12),
		answers(12),
	}
	sitetest.WantEqual(t, "the outcomes", outcomes, want)
	wantFrequencies(t, site, "a", 12, 7)
}

func TestAFullFilterLeavesNewValuesOutUnlessItMayGrow(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	site.Reset(t, "fixed", api.Shape{BloomCapacity: 10, BloomRate: 0.001})
	site.Reset(t, "growing", growing)
	many := sitetest.Numbered(0, 40)
	fresh := []int64{write.Fresh}

	outcomes := addBatch(t, site, askNew("fixed", many...), askNew("fixed", "0"), askNew("growing", many...))
	want := []write.Outcome{
		{Answers: append(slices.Repeat(fresh, 10), slices.Repeat([]int64{write.Full}, 30)...)},
		answers(write.Known),
		{Answers: slices.Repeat(fresh, 40)},
	}
	sitetest.WantEqual(t, "the outcomes", outcomes, want)
	site.WantCount(t, "fixed", 10)

	later := addBatch(t, site, askNew("growing", "39", "40"))
	sitetest.WantEqual(t, "a later batch", later, []write.Outcome{answers(write.Known, write.Fresh)})
}

func TestAFilterThatCanGrowNoFurtherIsFull(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	site.Reset(t, "a", growing)
	site.FailCommands(&consensus.Refusal{Reason: consensus.OverLimit})

	got := addBatch(t, site, askNew("a", sitetest.Numbered(0, 11)...))[0].Answers
	sitetest.WantEqual(t, "the last two answers", got[9:], []int64{write.Fresh, write.Full})
}

func TestARefusedAdditionWritesNoneOfItsValuesAndStopsNoOther(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	site.Reset(t, "ours", plain)
	site.Reset(t, "ours_filter", filter)
	site.Reset(t, "ours_ranges", api.Shape{CountMinWidth: 256, CountMinDepth: 3, CountMinRanges: true})
	site.Define(t, "ours_view", "ours")

	additions := []write.Addition{
		askTotal("ours_missing", "x", 1),
		askTotal("ours", "x", 1),
		askNew("ours", "x"),
		askChanged("ours_view", "x"),
		askChanged("ours_ranges", "1", "x"),
		askChanged("theirs", "x"),
		askChanged("ours", "x", "\xff"),
		askNew("ours_filter", "x", "\xff"),
		askChanged("ours", "y"),
	}
	_, err := site.Writer.AddBatch(t.Context(), sitetest.Limited("ours*"), additions)
	sitetest.Check(t, err)
	for i, want := range []error{write.ErrMissing, write.ErrWrongKind, write.ErrWrongKind, write.ErrWrongKind, write.ErrNotInteger} {
		if !errors.Is(additions[i].Refusal, want) {
			t.Errorf("addition %d: got %v, want %v", i, additions[i].Refusal, want)
		}
	}
	sitetest.WantRefusal(t, additions[5].Refusal, api.Forbidden, `"theirs"`)
	sitetest.WantRefusal(t, additions[6].Refusal, api.Invalid, "UTF-8")
	sitetest.WantRefusal(t, additions[7].Refusal, api.Invalid, "UTF-8")
	sitetest.WantEqual(t, "the last outcome", additions[8].Outcome, write.Outcome{Changed: true})
	site.WantSets(t, "ours", "ours_filter", "ours_ranges")
	site.WantCount(t, "ours | ours_filter | ours_ranges", 1)
}

func TestAnAdditionMakesAnExpiredSetAnew(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	site.Add(t, "a", plain, "x", "y")
	site.ExpireAt(t, "a", longAgo)

	outcomes := addBatch(t, site, askNew("a", "x"))
	sitetest.WantEqual(t, "the outcomes", outcomes, []write.Outcome{{Created: true, Answers: []int64{write.Fresh}}})
	site.WantCount(t, "a", 1)
}

func TestABatchWhoseSetsCannotBeMadeWritesNothing(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	site.Reset(t, "old", plain)
	before := site.State()
	site.FailCommands(consensus.ErrNoLeader)

	_, err := site.Writer.AddBatch(t.Context(), access.Node, []write.Addition{askChanged("old", "x"), askChanged("new", "x")})
	sitetest.WantRefusal(t, err, api.Unavailable, "no leader")
	site.WantState(t, before)
}

func TestABatchThatStartsAgainCountsOnce(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	site.Reset(t, "counts", counts)
	site.Reset(t, "growing", growing)
	site.Race(t, func() { site.Reset(t, "growing", filter) })

	outcomes := addBatch(t, site, askTotal("counts", "x", 3), askNew("growing", sitetest.Numbered(0, 20)...))
	sitetest.WantEqual(t, "the outcomes", outcomes, []write.Outcome{answers(3), {Answers: slices.Repeat([]int64{write.Fresh}, 20)}})
	wantFrequencies(t, site, "counts", 3, 0)
	site.WantCount(t, "growing", 20)
}

func TestABatchThatStartsAgainStillSaysWhichAdditionMadeASet(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	site.Reset(t, "growing", growing)
	isGrowth := func(c consensus.Command) bool { return c.Grow != nil }
	site.RaceWith(t, isGrowth, func() { site.Reset(t, "growing", filter) })

	outcomes := addBatch(t, site, askChanged("new"), askChanged("new"), askNew("growing", sitetest.Numbered(0, 20)...))
	sitetest.WantEqual(t, "the outcomes", outcomes[:2], []write.Outcome{{Created: true}, {}})
}

func TestTwoNamesOfASetThatIsRenamedMeanwhileShareTheirAnswers(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	site.Reset(t, "old", counts)
	site.Race(t, func() { site.Rename(t, "old", "new") })
	second := askTotal("new", "x", 2)
	second.Shape = &counts

	outcomes := addBatch(t, site, askTotal("old", "x", 1), second)
	sitetest.WantEqual(t, "the second total", outcomes[1].Answers, []int64{3})
	wantFrequencies(t, site, "new", 3, 0)
	site.WantSets(t, "new")
}

func TestSteeringRefusesOnlyTheAdditionsToItsWindow(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	site.Add(t, "w", api.Shape{Keep: 2}, sitetest.Numbered(0, 20)...)
	// A window that is far above its target wants a tenth of each batch to be new, from its next epoch on.
	steer := api.SteerRequest{Set: "w", Target: 1, MinKeep: 2, MaxNovelty: 0.5}
	sitetest.Check(t, errorOf(site.Timeline.Steer(t.Context(), access.Node, steer)))
	sitetest.Check(t, errorOf(site.Timeline.Tick(t.Context(), access.Node, api.Named{Name: "w"})))

	outcomes := addBatch(t, site, askChanged("w", sitetest.Numbered(1, 21)...), askChanged("a", "x"))
	sitetest.WantRefusal(t, outcomes[0].Refusal, api.Invalid, "steering refused")
	site.WantCount(t, "w", 20)
	site.WantCount(t, "a", 1)
}

func TestConcurrentBatchesAreAnsweredAsIfOneCameAfterAnother(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	site.Reset(t, "filter", filter)
	site.Reset(t, "counts", counts)
	const clients = 8
	novelties := make([]int64, clients)
	totals := make([]int64, clients)

	var group sync.WaitGroup
	for i := range clients {
		group.Go(func() {
			additions := []write.Addition{askNew("filter", "x"), askTotal("counts", "x", 1)}
			// Half of the clients name the sets in the other order, which must not deadlock.
			filterAt := i % 2
			if filterAt == 1 {
				slices.Reverse(additions)
			}
			if _, err := site.Writer.AddBatch(t.Context(), access.Node, additions); err != nil {
				t.Error(err)
				return
			}
			novelties[i] = additions[filterAt].Answers[0]
			totals[i] = additions[1-filterAt].Answers[0]
		})
	}
	group.Wait()

	slices.Sort(novelties)
	slices.Sort(totals)
	sitetest.WantEqual(t, "the answers", novelties, append(slices.Repeat([]int64{write.Known}, clients-1), write.Fresh))
	sitetest.WantEqual(t, "the totals", totals, []int64{1, 2, 3, 4, 5, 6, 7, 8})
}

// The counts lie on both sides of the most values that travel as cells.
func TestABatchStoresTheSameBitsAsAnyOtherWrite(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	for name, shape := range map[string]api.Shape{
		"plain":  plain,
		"seeds":  {Seeds: 3, P: 10},
		"folded": {Normalise: tokens.Fold},
		"window": {Keep: 2},
	} {
		for _, count := range []int{5, 5000} {
			values := append(sitetest.Numbered(0, count), " Mixed Case ")
			site.Reset(t, "batch", shape)
			site.Reset(t, "other", shape)

			site.Add(t, "other", shape, values...)
			addBatch(t, site, askChanged("batch", values[:2]...), askChanged("batch", values[2:]...))

			batch, _ := site.Catalog.Set("batch")
			other, _ := site.Catalog.Set("other")
			for i, key := range sketches.AllKeys(batch) {
				got, err := site.Replica.Get(key)
				sitetest.Check(t, err)
				want, err := site.Replica.Get(sketches.AllKeys(other)[i])
				sitetest.Check(t, err)
				sitetest.WantEqual(t, "the bits of the shape "+name, got.Encode(), want.Encode())
			}
		}
	}
}

func TestOnlyANewSetGetsTheExpiryOfItsAdditionAndOnlyIfAllNodesKnowOfThat(t *testing.T) {
	t.Parallel()
	at := time.Date(2100, 1, 1, 0, 0, 0, 0, time.UTC)
	for _, isMixed := range []bool{false, true} {
		site := sitetest.New(t, sitetest.Options{StaysAtFirstLevel: isMixed})
		site.Add(t, "old", plain, "x")
		toOld, toNew := askChanged("old", "y"), askChanged("new", "y")
		toOld.Expires = at
		toNew.Expires = at

		outcomes := addBatch(t, site, toOld, toNew)
		want := []write.Outcome{{Changed: true}, {Created: true, HasExpiry: !isMixed, Changed: true}}
		sitetest.WantEqual(t, "the outcomes", outcomes, want)
		sitetest.WantEqual(t, "whether the old set never expires", site.Entry(t, "old").Expires.IsZero(), true)
		sitetest.WantEqual(t, "whether the new set has the time", site.Entry(t, "new").Expires.Equal(at), !isMixed)
	}
}

func TestNoSetGetsItsExpiryIfAnotherWriterMakesOneOfThemFirst(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	site.Race(t, func() { site.Reset(t, "theirs", plain) })
	toOurs, toTheirs := askChanged("ours", "x"), askChanged("theirs", "x")
	toOurs.Expires = time.Now().Add(time.Hour)
	toTheirs.Expires = toOurs.Expires

	made := write.Outcome{Created: true, Changed: true}
	sitetest.WantEqual(t, "the outcomes", addBatch(t, site, toOurs, toTheirs), []write.Outcome{made, made})
	for _, name := range []string{"ours", "theirs"} {
		site.WantCount(t, name, 1)
		sitetest.WantEqual(t, "whether "+name+" never expires", site.Entry(t, name).Expires.IsZero(), true)
	}
}

// siteWithLargeCounts has the sets a and b, whose counts together take more memory than a batch may hold.
func siteWithLargeCounts(t *testing.T) *sitetest.Site {
	t.Helper()
	limits := sketches.LimitsOf(1 << 30)
	limits.Request = 1 << 20
	site := sitetest.New(t, sitetest.Options{Limits: limits})
	for _, name := range []string{"a", "b"} {
		site.Add(t, name, api.Shape{CountMinWidth: 5000, CountMinDepth: 4}, sitetest.Numbered(0, 500)...)
	}
	return site
}

func TestABatchEndsBeforeASetWhoseCompanionsDoNotFit(t *testing.T) {
	t.Parallel()
	site := siteWithLargeCounts(t)
	first := askChanged("first", "x")
	first.Expires = time.Now().Add(time.Hour)

	outcomes := addBatch(t, site, askTotal("a", "x", 1), first, askTotal("a", "x", 2), askTotal("b", "x", 5), askChanged("second", "x"))
	sitetest.WantEqual(t, "the outcomes", outcomes, []write.Outcome{answers(1), {Created: true, Changed: true}, answers(3)})
	site.WantSets(t, "a", "b", "first")
	sitetest.WantEqual(t, "the next outcomes", addBatch(t, site, askTotal("b", "x", 1)), []write.Outcome{answers(1)})
}

func TestTheErrorOfABatchThatEndsEarlyHoldsOnlyForWhatItTook(t *testing.T) {
	t.Parallel()
	site := siteWithLargeCounts(t)
	site.FailCommands(consensus.ErrNoLeader)

	additions := []write.Addition{askTotal("a", "x", 1), askChanged("new", "x"), askTotal("b", "x", 1)}
	count, err := site.Writer.AddBatch(t.Context(), access.Node, additions)
	sitetest.WantRefusal(t, err, api.Unavailable, "nothing was changed")
	sitetest.WantEqual(t, "the additions that it took", count, 2)
}
