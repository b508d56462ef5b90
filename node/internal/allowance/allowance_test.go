package allowance_test

import (
	"strings"
	"testing"

	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/allowance"
)

func TestTheFirstBytePastTheLimitIsRefused(t *testing.T) {
	a := allowance.New(3 << 20)
	if err := a.Hold(3 << 20); err != nil {
		t.Fatal(err)
	}
	if err := a.Hold(1); api.CodeOf(err) != api.OverLimit || !strings.Contains(err.Error(), "3 MiB") {
		t.Errorf("got %v", err)
	}
	if err := allowance.New(0).Hold(1 << 30); err != nil {
		t.Errorf("without a limit, got %v", err)
	}
}

func TestOneSetMayBeOfAnySize(t *testing.T) {
	empty, err := hllset.Empty(1, hllset.Params{})
	if err != nil {
		t.Fatal(err)
	}
	set := bundle.Set{Segment: bundle.Segment{Fingerprints: []*hllset.Fingerprint{empty}}}

	a := allowance.New(1)
	if err := a.HoldSet(set); err != nil {
		t.Fatal(err)
	}
	if err := a.HoldSet(set); api.CodeOf(err) != api.OverLimit {
		t.Errorf("for a second set, got %v", err)
	}
}
