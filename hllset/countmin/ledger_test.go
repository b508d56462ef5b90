package countmin_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"github.com/hllmesh/hllmesh/hllset/countmin"
	"github.com/hllmesh/hllmesh/hllset/internal/frame"
)

var (
	narrow = countmin.Spec{Width: 300, Depth: 2}
	wide   = countmin.Spec{Width: 200_000, Depth: 5}
)

// sent returns a ledger as another node gets it.
func sent(l *countmin.Ledger) *countmin.Ledger { return must(countmin.DecodeLedger(l.Encode())) }

// added returns a ledger after a writer has counted a token once, and the delta of that.
func added(l *countmin.Ledger, writer string, spec countmin.Spec, token int64) (after, delta *countmin.Ledger) {
	delta = sent(must(l.Delta(writer, 0, sketch(spec, map[int64]uint64{token: 1}))))
	return countmin.Merge(l, delta), delta
}

// wantCounts checks every counter of a ledger of narrow tables, by both ways to sum them.
func wantCounts(t *testing.T, l *countmin.Ledger, counts map[int64]uint64) {
	t.Helper()
	empty, want := sketch(narrow, nil), sketch(narrow, counts)
	for _, got := range []*countmin.Sketch{must(l.Sum(empty)), must(countmin.Sum(append(l.Sketches(), empty)...))} {
		if !bytes.Equal(got.Encode(), want.Encode()) {
			t.Fatalf("the ledger has a total of %d, and not just the counts %v", got.Total(), counts)
		}
	}
}

func TestADeltaCountsWholeEvenIfAnEarlierOneIsMissing(t *testing.T) {
	l, first := added(new(countmin.Ledger), "a", narrow, 1)
	l, second := added(l, "a", narrow, 2)
	_, third := added(l, "a", narrow, 1)

	copied := sent(countmin.Merge(third))
	wantCounts(t, copied, map[int64]uint64{1: 1})
	copied = sent(countmin.Merge(copied, first, third))
	wantCounts(t, copied, map[int64]uint64{1: 2})
	wantCounts(t, countmin.Merge(second, copied), map[int64]uint64{1: 2, 2: 1})
}

// history returns every message of three nodes that count, lose data, leave and fold, and the counts that they made.
func history(random *rand.Rand) (messages []*countmin.Ledger, counts map[int64]uint64) {
	counts = make(map[int64]uint64)
	all := new(countmin.Ledger)
	publish := func(l *countmin.Ledger) {
		all = countmin.Merge(all, l)
		messages = append(messages, sent(l), sent(all))
	}
	count := func(add func(*countmin.Ledger, string, uint64, *countmin.Sketch) (*countmin.Ledger, error), writers ...string) {
		for _, writer := range slices.Repeat(writers, 1+random.IntN(4)) {
			token := random.Int64N(20)
			counts[token]++
			publish(must(add(all, writer, random.Uint64N(2)*random.Uint64(), sketch(narrow, map[int64]uint64{token: 1}))))
		}
	}

	count((*countmin.Ledger).Add, "a", "b", "c")
	count((*countmin.Ledger).Delta, "a", "b", "c", "a.1", "b.1")
	publish(must(all.FoldEarlierNames("a.1")))
	count((*countmin.Ledger).Add, "a.1", "a.2")
	publish(must(all.FoldEarlierNames("a.2")))

	// Two nodes fold at once. The one that knows of more removals has the higher version.
	unfolded := all
	publish(must(unfolded.FoldNodes([]string{"b"}, "site", 1)))
	publish(must(unfolded.FoldNodes([]string{"b", "c"}, "site", 2)))
	count((*countmin.Ledger).Delta, "a.2", "d")
	publish(must(all.FoldNodes([]string{"a"}, "site", 3)))
	return messages, counts
}

func TestDeltasTablesAndFoldsMergeInAnyOrderAndAnyNumberOfTimes(t *testing.T) {
	for trial := range uint64(30) {
		random := rand.New(rand.NewPCG(trial, 0))
		messages, counts := history(random)
		want := messages[len(messages)-1]
		most := must(want.Sum(sketch(narrow, nil))).Total()

		messages = slices.Repeat(messages, 2)
		random.Shuffle(len(messages), func(i, j int) { messages[i], messages[j] = messages[j], messages[i] })
		l := new(countmin.Ledger)
		var total uint64
		for _, message := range messages {
			next := countmin.Merge(l, message)
			if isSame := bytes.Equal(next.Encode(), l.Encode()); l.Covers(message) != isSame {
				t.Fatalf("trial %d: Covers says %v", trial, !isSame)
			}
			l = next

			now := must(l.Sum(sketch(narrow, nil))).Total()
			if now < total || now > most {
				t.Fatalf("trial %d: the total went from %d to %d, of %d", trial, total, now, most)
			}
			total = now
		}

		wantCounts(t, l, counts)
		if !bytes.Equal(l.Encode(), want.Encode()) || !bytes.Equal(l.Summary(), want.Summary()) {
			t.Errorf("trial %d: the copies differ", trial)
		}
		if nodes := l.Nodes(); !slices.Equal(nodes, []string{"d", "site"}) {
			t.Errorf("trial %d: the tables are those of %v", trial, nodes)
		}
	}
}

func TestWhatACopyLacksDoesForTheWholeLedger(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	messages, _ := history(random)
	someOf := func(messages []*countmin.Ledger) *countmin.Ledger {
		return countmin.Merge(slices.DeleteFunc(slices.Clone(messages), func(*countmin.Ledger) bool { return random.IntN(3) > 0 })...)
	}
	for range 500 {
		past := messages[:random.IntN(len(messages))]
		ours, theirs := someOf(past), someOf(past)
		if theirs.Summary() == nil {
			continue
		}
		got, want := countmin.Merge(theirs, sent(must(ours.Since(theirs.Summary())))), countmin.Merge(theirs, ours)
		if !bytes.Equal(got.Encode(), want.Encode()) {
			t.Fatalf("after %d messages the copy still lacks something", len(past))
		}
	}
}

func TestAnIncrementOfAWideTableIsShortAndSoIsCatchingUpWithIt(t *testing.T) {
	many := make(map[int64]uint64)
	for token := range int64(20_000) {
		many[token] = 1
	}
	behind, _ := added(must(new(countmin.Ledger).Add("a", 0, sketch(wide, many))), "b", wide, 0)
	ahead, delta := added(behind, "a", wide, 1)

	for what, l := range map[string]*countmin.Ledger{
		"the delta":                delta,
		"what a copy behind lacks": must(ahead.Since(behind.Summary())),
		"what a copy ahead lacks":  must(behind.Since(ahead.Summary())),
	} {
		if size := len(l.Encode()); size > 80 {
			t.Errorf("%s takes %d bytes", what, size)
		}
	}
}

func TestACopyThatIsFarBehindGetsTheWholeLedger(t *testing.T) {
	behind, _ := added(new(countmin.Ledger), "a", narrow, 1)
	ahead := behind
	for range 2 * countmin.Remembered {
		ahead, _ = added(ahead, "a", narrow, 2)
	}
	caughtUp := countmin.Merge(behind, sent(must(ahead.Since(behind.Summary()))))
	wantCounts(t, caughtUp, map[int64]uint64{1: 1, 2: 2 * countmin.Remembered})
}

func TestAFoldedWriterAddsNoMoreAndItsRequestsStayKnown(t *testing.T) {
	one := sketch(narrow, map[int64]uint64{1: 1})
	l := must(new(countmin.Ledger).Add("a", 7, one))
	if l.HasEarlierNames("a") || l.HasEarlierNames("b.1") || !l.HasEarlierNames("a.1") {
		t.Error("only a.1 has an earlier name")
	}
	l = countmin.Merge(l, must(l.FoldEarlierNames("a.1")))

	if writer, _ := l.WriterOf(7); writer != "a.1" {
		t.Errorf("the request is of %q", writer)
	}
	if _, err := l.Delta("a", 0, one); err == nil {
		t.Error("a count is taken that no merge would keep")
	}
}

func TestCountsOfAnotherSizeAreAnError(t *testing.T) {
	l, _ := added(new(countmin.Ledger), "a", narrow, 1)
	if _, err := l.Delta("a", 0, sketch(wide, nil)); err == nil {
		t.Error("the writer adds them")
	}
	other, _ := added(new(countmin.Ledger), "a", wide, 1)
	_, second := added(other, "a", wide, 1)
	if _, err := countmin.Merge(l, second).Sum(sketch(narrow, nil)); err == nil {
		t.Error("they are summed up")
	}
}

// fixtures returns the ledgers of the files in testdata. Release ca19872 writes the same bytes for the first.
func fixtures() (whole, deltas *countmin.Ledger) {
	whole = new(countmin.Ledger)
	for i, writer := range []string{"a", "b", "a"} {
		whole = countmin.Merge(whole, must(whole.Add(writer, uint64(i+1), sketch(narrow, map[int64]uint64{int64(i): 1000}))))
	}
	deltas = countmin.Merge(whole, must(whole.FoldNodes([]string{"b"}, "site", 9)))
	missing, _ := added(deltas, "a", narrow, 3)
	_, early := added(missing, "a", narrow, 4)
	return whole, countmin.Merge(deltas, early)
}

func TestBothEncodingsOfALedgerStayAsTheyAre(t *testing.T) {
	whole, deltas := fixtures()
	for name, l := range map[string]*countmin.Ledger{"whole": whole, "deltas": deltas} {
		stored := must(os.ReadFile(fmt.Sprintf("testdata/%s.ledger", name)))
		if !bytes.Equal(l.Encode(), stored) || !bytes.Equal(must(countmin.DecodeLedger(stored)).Encode(), stored) {
			t.Errorf("the encoding of %s has changed", name)
		}
	}
	wantCounts(t, sent(whole), map[int64]uint64{0: 1000, 1: 1000, 2: 1000})
	wantCounts(t, sent(deltas), map[int64]uint64{0: 1000, 1: 1000, 2: 1000, 4: 1})
}

// The checksum is made to fit, so that the checks behind it are reached.
func TestNoAlteredByteOfALedgerMakesItPanic(t *testing.T) {
	_, deltas := fixtures()
	data := deltas.Encode()
	refused := 0
	for at := range len(data) - 4 {
		for _, value := range []byte{0, 1, 0x7f, 0xff} {
			altered := slices.Clone(data[:len(data)-4])
			altered[at] = value
			l, err := countmin.DecodeLedger(frame.Finish(altered))
			if err != nil {
				refused++
				continue
			}
			sent(countmin.Merge(l, deltas))
		}
	}
	if refused == 0 {
		t.Error("nothing is refused")
	}
}

// BenchmarkIncrement is one node's work for one token: hashing, the delta, its merge, the summary and the new count.
func BenchmarkIncrement(b *testing.B) {
	for _, width := range []int{2000, 200_000} {
		spec := countmin.Spec{Width: width, Depth: 5}
		many := make(map[int64]uint64)
		for token := range int64(width) {
			many[token] = 1
		}
		l := new(countmin.Ledger)
		for _, writer := range []string{"a", "b", "c"} {
			l = countmin.Merge(l, must(l.Add(writer, 0, sketch(spec, many))))
		}

		b.Run(fmt.Sprint(width), func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				builder := must(countmin.NewBuilder(seed, spec))
				if err := builder.Add([]byte("token"), 1); err != nil {
					b.Fatal(err)
				}
				l = countmin.Merge(l, sent(must(l.Delta("a", 0, builder.Sketch()))))
				l.Summary()
				must(must(l.Sum(must(countmin.Empty(seed.ID(), spec)))).Count(seed, []byte("token")))
			}
		})
	}
}
