package write_test

import (
	"bytes"
	"context"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/hllmesh/hllmesh/hllset/tokens"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/access"
	"github.com/hllmesh/hllmesh/node/internal/hashing"
	"github.com/hllmesh/hllmesh/node/internal/sitetest"
	"github.com/hllmesh/hllmesh/node/internal/store"
)

var (
	plain   = api.Shape{}
	filter  = api.Shape{BloomCapacity: 100, BloomRate: 0.001}
	growing = api.Shape{BloomCapacity: 10, BloomRate: 0.001, BloomGrows: true}
	counts  = api.Shape{CountMinWidth: 256, CountMinDepth: 3}
	daily   = api.Shape{Keep: 2, EpochSeconds: 24 * 60 * 60}

	longAgo = time.Date(2000, 1, 10, 12, 0, 0, 0, time.UTC)
)

func newSite(t *testing.T) *sitetest.Site {
	t.Helper()
	return sitetest.New(t, sitetest.Options{})
}

func errorOf[T any](_ T, err error) error { return err }

func add(t *testing.T, site *sitetest.Site, r api.AddRequest) *api.Written {
	t.Helper()
	written, err := site.Writer.Add(t.Context(), access.Node, r)
	sitetest.Check(t, err)
	return written
}

// A report is an [api.WrittenSet] in whole numbers.
type report struct {
	name                 string
	size, added, removed float64
	late                 int64
	isCreated            bool
}

func wantReports(t *testing.T, written *api.Written, want ...report) {
	t.Helper()
	var got []report
	for _, set := range written.Sets {
		r := report{name: set.Name, size: math.Round(set.Value), added: math.Round(set.Added.Value), late: set.Late, isCreated: set.Created}
		if set.Removed != nil {
			r.removed = math.Round(set.Removed.Value)
		}
		got = append(got, r)
	}
	sitetest.WantEqual(t, "the report", got, want)
}

func wantWarning(t *testing.T, written *api.Written, words string) {
	t.Helper()
	if len(written.Warnings) != 1 || !strings.Contains(written.Warnings[0], words) {
		t.Errorf("the warnings are %q, want one with the words %q", written.Warnings, words)
	}
}

// wantFrequencies checks the counts of the tokens x and y.
func wantFrequencies(t *testing.T, site *sitetest.Site, set string, x, y uint64) {
	t.Helper()
	request := api.FrequencyRequest{TokensRequest: api.TokensRequest{Set: set, Tokens: []string{"x", "y"}}}
	got, err := site.Reader.Engine(access.Node).Frequency(t.Context(), request)
	sitetest.Check(t, err)
	sitetest.WantEqual(t, "the counts in "+set, []uint64{got.Results[0].Value, got.Results[1].Value}, []uint64{x, y})
}

func valuesOf(list ...string) [][]byte {
	var values [][]byte
	for _, value := range list {
		values = append(values, []byte(value))
	}
	return values
}

// feedOf adds some tokens to the set a.
func feedOf(list ...string) hashing.Feed {
	return func(_, add tokens.Sink) error { return add.Add(tokens.Batch{Set: "a", Values: valuesOf(list...)}) }
}

func streamOf(t *testing.T, list ...string) *bytes.Buffer {
	t.Helper()
	var stream bytes.Buffer
	sitetest.Check(t, hashing.WriteStream(&stream, feedOf(list...)))
	return &stream
}

func TestAWriteMakesMissingSetsAndReportsWhatIsNew(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	site.Add(t, "old", plain, "x", "y")

	written := add(t, site, api.AddRequest{Sets: api.TokensBySet{"old": {"y", "z"}, "new": {"x", "x"}, "empty": nil}})
	wantReports(t, written,
		report{name: "empty", isCreated: true},
		report{name: "new", size: 1, added: 1, isCreated: true},
		report{name: "old", size: 3, added: 1},
	)
	site.WantCount(t, "old & new", 1)
}

func TestASetKeepsItsShapeAndAWriteThatAsksForAnotherIsWarned(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	site.Add(t, "a", api.Shape{P: 10, Normalise: tokens.Fold, MinHash: 64}, "X")
	before := site.Entry(t, "a")

	written := add(t, site, api.AddRequest{Sets: api.TokensBySet{"a": {" x "}}, Shape: api.Shape{P: 10, TTLSeconds: 5}})
	sitetest.WantEqual(t, "the warnings for a shape that fits", written.Warnings, nil)
	written = add(t, site, api.AddRequest{Sets: api.TokensBySet{"a": {"x", "Y"}}, Shape: api.Shape{P: 12}})
	wantWarning(t, written, "stays as it was made")
	site.WantCount(t, "a", 2)
	sitetest.WantEqual(t, "the entry", site.Entry(t, "a"), before)
}

func TestARefusedWriteChangesNoneOfItsSets(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	site.Add(t, "old", plain, "x")
	site.Add(t, "filter", filter, "x")
	site.Add(t, "window", api.Shape{Keep: 2}, "x")
	site.Add(t, "daily", daily, "x")
	site.Define(t, "view", "old")
	before := site.State()
	both := api.TokensBySet{"new": {"y"}, "old": {"y"}}

	for _, c := range []struct {
		request api.AddRequest
		code    api.Code
		words   string
	}{
		{api.AddRequest{Sets: both, Policy: api.Policy{CreateOnly: true}}, api.Exists, `"old"`},
		{api.AddRequest{Sets: both, Policy: api.Policy{UpdateOnly: true}}, api.NotFound, `"new"`},
		{api.AddRequest{Sets: both, Policy: api.Policy{CreateOnly: true, UpdateOnly: true}}, api.Invalid, "choose one"},
		{api.AddRequest{Sets: both, Shape: api.Shape{P: 99}}, api.Invalid, "99"},
		{api.AddRequest{Sets: both, Time: "teatime"}, api.Invalid, "the time"},
		{api.AddRequest{Sets: both, Remove: api.TokensBySet{"missing": {"x"}}}, api.NotFound, "to remove tokens from"},
		{api.AddRequest{Sets: both, Remove: api.TokensBySet{"filter": {"x"}}}, api.Invalid, "companion"},
		{api.AddRequest{Sets: both, Remove: api.TokensBySet{"window": {"x"}, "old": {"x"}}}, api.Invalid, "window"},
		{api.AddRequest{Sets: api.TokensBySet{"new": {"y"}, "view": {"y"}}}, api.Exists, "is a view"},
		{api.AddRequest{Sets: api.TokensBySet{"new": {"y"}, "": {"y"}}}, api.Invalid, "name"},
		{api.AddRequest{Sets: api.TokensBySet{"new": {"y"}, "old": {"\xff"}}}, api.Invalid, `"old"`},
		{api.AddRequest{Sets: api.TokensBySet{"daily": {"y"}}, Time: "2100-01-01"}, api.Invalid, "future"},
		{api.AddRequest{Sets: api.TokensBySet{"new": {"y"}}, Time: "2100-01-01", Shape: daily}, api.Invalid, "future"},
	} {
		sitetest.WantRefusal(t, errorOf(site.Writer.Add(t.Context(), access.Node, c.request)), c.code, c.words)
		site.WantState(t, before)
	}

	// No-fail skips what the policy refuses, but not what the caller may not touch.
	_, err := site.Writer.Add(t.Context(), sitetest.Limited("new"), api.AddRequest{Sets: both, Policy: api.Policy{NoFail: true}})
	sitetest.WantRefusal(t, err, api.Forbidden, `"old"`)
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	sitetest.WantRefusal(t, errorOf(site.Writer.Add(ended, access.Node, api.AddRequest{Sets: both})), api.Unavailable, "canceled")
	site.WantState(t, before)
}

func TestNoFailSkipsTheSetsThatAreRefusedAndWritesTheRest(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	site.Add(t, "old", plain, "x")

	policy := api.Policy{CreateOnly: true, NoFail: true}
	written := add(t, site, api.AddRequest{Sets: api.TokensBySet{"new": {"y"}, "old": {"y"}}, Policy: policy})
	wantReports(t, written, report{name: "new", size: 1, added: 1, isCreated: true})
	skipped := api.Skipped{Name: "old", Reason: `set "old" exists already, and create-only changes none`}
	sitetest.WantEqual(t, "the skipped", written.Skipped, []api.Skipped{skipped})
	site.WantCount(t, "old", 1)
}

func TestAStepRemovesFirstAndThenAdds(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	site.Add(t, "a", plain, "x", "y", "z")

	written := add(t, site, api.AddRequest{Remove: api.TokensBySet{"a": {"x", "y", "absent"}}, Sets: api.TokensBySet{"a": {"y", "v", "w"}}})
	wantReports(t, written, report{name: "a", size: 4, added: 2, removed: 1})
	wantReports(t, add(t, site, api.AddRequest{Sets: api.TokensBySet{"a": {"x"}}}), report{name: "a", size: 5, added: 1})
}

// siteOfLongAgo has an empty window w, of the 9th and the 10th of January 2000.
func siteOfLongAgo(t *testing.T) *sitetest.Site {
	t.Helper()
	site := newSite(t)
	site.Clock = func() time.Time { return longAgo }
	sitetest.Check(t, site.Sets.Create(t.Context(), access.Node, api.CreateRequest{Sets: []string{"w"}, Shape: daily}))
	return site
}

func TestTokensGoIntoTheEpochOfTheirTimeOrAreReportedLate(t *testing.T) {
	t.Parallel()
	site := siteOfLongAgo(t)
	addAt := func(day string, list ...string) *api.Written {
		return add(t, site, api.AddRequest{Sets: api.TokensBySet{"w": list}, Time: day})
	}

	wantReports(t, addAt("2000-01-08", "a", "b", "c"), report{name: "w", late: 3})
	wantReports(t, addAt("2000-01-09", "d", "e"), report{name: "w", size: 2, added: 2})
	wantReports(t, addAt("", "f"), report{name: "w", size: 3, added: 1})
	site.WantCount(t, "w@2000-01-09", 2)
	site.WantCount(t, "w@2000-01-10", 1)
}

func TestAFilterThatMayGrowTakesAnyWriteAndOneThatMayNotWarns(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	many := sitetest.Numbered(0, 500)
	wantWarning(t, add(t, site, api.AddRequest{Sets: api.TokensBySet{"fixed": many}, Shape: filter}), "Bloom filter")

	written := add(t, site, api.AddRequest{Sets: api.TokensBySet{"a": many}, Shape: growing})
	sitetest.WantEqual(t, "the warnings", written.Warnings, nil)
	asked := api.TokensRequest{Set: "a", Tokens: sitetest.Numbered(400, 600)}
	got, err := site.Reader.Engine(access.Node).Contains(t.Context(), asked)
	sitetest.Check(t, err)
	for i, membership := range got.Results {
		sitetest.WantEqual(t, "holding "+membership.Token, membership.Contains, i < 100)
	}
}

func TestAStreamIsAppliedWholeOrNotAtAll(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	stream := streamOf(t, "x", "y").Bytes()

	_, err := site.Writer.Stream(t.Context(), access.Node, api.StreamRequest{}, bytes.NewReader(stream[:len(stream)-1]))
	sitetest.WantRefusal(t, err, api.Invalid, "cut short")
	site.WantSets(t)

	written, err := site.Writer.Stream(t.Context(), access.Node, api.StreamRequest{}, bytes.NewReader(stream))
	sitetest.Check(t, err)
	wantReports(t, written, report{name: "a", size: 2, added: 2, isCreated: true})
}

func TestAFileAddsOrRemovesItsTokensAndNeedsAName(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	upload := func(r api.UploadRequest, text string) (*api.Written, error) {
		return site.Writer.Upload(t.Context(), access.Node, r, strings.NewReader(text))
	}
	named := tokens.Options{Set: "a"}

	sitetest.WantRefusal(t, errorOf(upload(api.UploadRequest{}, "x\n")), api.Invalid, "?set=NAME")
	sitetest.WantRefusal(t, errorOf(upload(api.UploadRequest{Options: named, Remove: true}, "x\n")), api.NotFound, `"a"`)
	written, err := upload(api.UploadRequest{Options: named}, "x\ny\nx\nz\n")
	sitetest.Check(t, err)
	sitetest.WantEqual(t, "the tokens read", written.Read.Tokens, 4)

	written, err = upload(api.UploadRequest{Options: named, Remove: true}, "x\n")
	sitetest.Check(t, err)
	wantReports(t, written, report{name: "a", size: 2, removed: 1})
}

func TestANodeWithANearlyFullDiskRefusesWrites(t *testing.T) {
	t.Parallel()
	site := sitetest.New(t, sitetest.Options{})
	site.NoRoom = store.ErrNearlyFull
	before := site.State()
	_, err := site.Writer.Add(t.Context(), access.Node, api.AddRequest{Sets: api.TokensBySet{"a": {"x"}}})
	sitetest.WantRefusal(t, err, api.Unavailable, "nothing was written")
	site.WantState(t, before)

	site.NoRoom = nil
	site.Add(t, "a", api.Shape{}, "x")
}
