package read_test

import (
	"testing"
	"time"

	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/access"
	"github.com/hllmesh/hllmesh/node/internal/failure"
	"github.com/hllmesh/hllmesh/node/internal/read"
	"github.com/hllmesh/hllmesh/node/internal/sitetest"
	"github.com/hllmesh/hllmesh/node/internal/sketches"
	"github.com/hllmesh/hllmesh/node/query"
)

// scanOf begins a scan of the sets ours and theirs.
func scanOf(t *testing.T, reader *read.Reader) (load func(int) (bundle.Set, error)) {
	t.Helper()
	begin := func(source query.Source) (err error) {
		load, err = source.(query.Scanner).Scan(t.Context(), []string{"ours", "theirs"}, sketches.Basic)
		return err
	}
	sitetest.Check(t, reader.Engine(access.Node).Read(t.Context(), api.Quorum, begin))
	return load
}

func TestAScanAsksTheMajorityOnlyAsItBegins(t *testing.T) {
	t.Parallel()
	follower := newSite(t).NewFollower(t)
	load := scanOf(t, follower.Reader)
	follower.IsCutOff.Store(true)

	for i, want := range []float64{2, 3} {
		set, err := load(i)
		sitetest.Check(t, err)
		sitetest.WantEqual(t, "the size", sizeOf(set), want)
	}
}

func TestAScanOutlastsARenameAndAnExpiryButNoOtherDrop(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	site.ExpireAt(t, "theirs", time.Unix(1, 0))
	load := scanOf(t, site.Reader)
	site.Rename(t, "ours", "yours")
	site.Drop(t, "theirs")

	for i, want := range []float64{2, 3} {
		set, err := load(i)
		sitetest.Check(t, err)
		sitetest.WantEqual(t, "the size", sizeOf(set), want)
	}

	site.Drop(t, "yours")
	if _, err := load(0); !failure.IsStale(err) {
		t.Errorf("a set that was dropped gives %v", err)
	}
}

func TestAQueryIsHeldToTheNodesLimit(t *testing.T) {
	t.Parallel()
	limits := sketches.LimitsOf(1 << 30)
	limits.Request = 1
	site := sitetest.New(t, sitetest.Options{Limits: limits})
	site.Add(t, "a", api.Shape{}, "x")

	_, err := site.Reader.Engine(access.Node).Export(t.Context(), api.ExportRequest{})
	sitetest.WantRefusal(t, err, api.OverLimit, "--max-memory")
	_, err = site.Reader.Union(t.Context(), access.Node, "u", of("a"), sketches.Basic)
	sitetest.WantRefusal(t, err, api.OverLimit, "--max-memory")
}
