package bundle_test

import (
	"bytes"
	"errors"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/bloom"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/hllset/countmin"
	"github.com/hllmesh/hllmesh/hllset/tokens"
	"github.com/hllmesh/hllmesh/seeds"
)

func size(s bundle.Set) float64 { return math.Round(must(s.Count()).Value) }

// daily returns a window of three epochs from first on, each of ten tokens of its own.
func daily(first, firstToken int) bundle.Set {
	w := &bundle.Window{Length: 24 * time.Hour, Keep: 4, First: int64(first)}
	for i := range 3 {
		from := firstToken + 10*i
		w.Epochs = append(w.Epochs, set("w", from, from+10, 0).Segment)
	}
	return must(bundle.Set{Name: "w"}.WithWindow(w))
}

func TestStepsAddAndRemoveInTurn(t *testing.T) {
	steps := []bundle.Segment{set("s", 0, 30, 0).Segment, set("s", 0, 10, 0).Segment}
	s := bundle.Set{Name: "s"}.WithSteps(steps)
	if got := size(s); got != 20 {
		t.Errorf("30 tokens less 10 are %g", got)
	}
	_, err := s.At(s.Seeds()[0] + 1)
	if _, ok := errors.AsType[*hllset.SeedError](err); !ok {
		t.Errorf("under another seed: %v", err)
	}
}

func TestMapReachesEpochsAndSnapshots(t *testing.T) {
	s := daily(100, 0)
	s.Snapshots = []bundle.Snapshot{{Tag: "old", Steps: s.Segments()}}

	before := encode(s)
	emptied := must(s.Map(bundle.Segment.Emptied))
	if size(emptied)+size(must(emptied.Range("-1")))+size(emptied.Snapshots[0].Of(emptied)) != 0 {
		t.Error("some tokens are left")
	}
	if !bytes.Equal(encode(s), before) {
		t.Error("the original has changed")
	}

	refusal := errors.New("refused")
	_, err := s.Map(func(segment bundle.Segment) (bundle.Segment, error) { return segment, refusal })
	if !errors.Is(err, refusal) {
		t.Errorf("got %v", err)
	}
}

func TestMergedWindowsEndAtTheLater(t *testing.T) {
	merged := must(bundle.Merge([]bundle.Set{daily(100, 0)}, []bundle.Set{daily(102, 30)}))[0]
	if w := merged.Window; w.First != 101 || w.Current() != 104 {
		t.Fatalf("the epochs are %d to %d", w.First, w.Current())
	}
	if got := size(must(merged.Range("-2"))); got != 20 {
		t.Errorf("the epoch that both have holds %g tokens", got)
	}
}

func TestWriteRefusesMalformedSets(t *testing.T) {
	good := set("s", 0, 5, 0)
	twice := []bundle.Snapshot{{Tag: "t", Steps: good.Segments()}, {Tag: "t", Steps: good.Segments()}}
	for want, s := range map[string]bundle.Set{
		"cannot be empty":       {Segment: good.Segment},
		"text, fold or raw":     {Name: "s", Segment: good.Segment, Rule: "upper"},
		"has 0 fingerprints":    {Name: "s"},
		"two fingerprints":      set("s", 0, 5, 0, 0),
		"two or more":           {Name: "s", Steps: good.Segments()},
		"differ in their seeds": {Name: "s", Steps: []bundle.Segment{good.Segment, set("s", 0, 5, 1).Segment}},
		"two snapshots":         {Name: "s", Segment: good.Segment, Snapshots: twice},
		"out of range":          {Name: "s", Segment: good.Segment, Window: &bundle.Window{Keep: 1}},
	} {
		err := bundle.Write(new(strings.Builder), []bundle.Set{s})
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestCompanionsFollowTheSpec(t *testing.T) {
	want := bundle.Companions{
		MinHash:  16,
		Bloom:    bloom.Spec{Capacity: 100, Rate: 0.01},
		CountMin: countmin.Spec{Width: 8, Depth: 2},
	}
	if err := want.Validate(); err != nil {
		t.Fatal(err)
	}
	spec := bundle.SketchSpec{Seeds: seeds.DefaultKey().Seeds(1), Companions: want}
	if _, err := bundle.NewBuilder(spec); err == nil {
		t.Error("companions were made without a seed")
	}

	spec.CompanionSeed = bundle.CompanionSeed(seeds.DefaultKey())
	empty := must(must(bundle.NewBuilder(spec)).Finish().Emptied())
	if got, seed := empty.Companions(); got != want || seed != spec.CompanionSeed.ID() {
		t.Errorf("got %+v under %s", got, seed)
	}
}

func TestASketcherStopsAtItsMemoryLimit(t *testing.T) {
	s := bundle.NewSketcher(func(string) (bundle.SketchSpec, error) {
		return bundle.SketchSpec{Seeds: seeds.DefaultKey().Seeds(1)}, nil
	})
	s.MaxMemory = 1
	if err := s.Add(tokens.Batch{Set: "s", Values: [][]byte{[]byte("a")}}); !errors.Is(err, bundle.ErrTooLarge) {
		t.Errorf("got %v", err)
	}
}

func TestRecipeIsStillASketchSpec(t *testing.T) {
	spec := bundle.Recipe{Seeds: seeds.DefaultKey().Seeds(2)}
	if got := len(must(bundle.NewBuilder(spec)).Finish().Fingerprints); got != 2 {
		t.Errorf("got %d fingerprints", got)
	}
}

func TestMemorySizeCountsEpochsSnapshotsAndCompanions(t *testing.T) {
	s := daily(100, 0)
	s.CountMin = must(countmin.Empty(1, countmin.Spec{Width: 100, Depth: 2}))
	s.Snapshots = []bundle.Snapshot{{Tag: "old", Steps: s.Window.Epochs[:1]}}

	want := s.Fingerprint().MemorySize() + s.CountMin.MemorySize() + s.Window.Epochs[0].Fingerprints[0].MemorySize()
	for _, epoch := range s.Window.Epochs {
		want += epoch.Fingerprints[0].MemorySize()
	}
	if got := s.MemorySize(); got != want {
		t.Errorf("got %d bytes, want %d", got, want)
	}
}
