package keyspace_test

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/access"
	"github.com/hllmesh/hllmesh/node/internal/keyspace"
	"github.com/hllmesh/hllmesh/node/internal/sitetest"
)

func TestAUnionCountsEveryKindOfSetAndTakesMissingOnesAsEmpty(t *testing.T) {
	t.Parallel()
	keys, site := newKeyspace(t)
	site.Add(t, "a", plain, "1", "2")
	site.Add(t, "odd name*", api.Shape{P: 12}, "2", "3")
	site.Add(t, "minhash", api.Shape{MinHash: 64}, "3", "4")
	site.Add(t, "window", api.Shape{Keep: 2}, "5")
	site.Add(t, "removals", plain, "6", "7")
	_, err := site.Writer.Add(t.Context(), access.Node, api.AddRequest{Remove: api.TokensBySet{"removals": {"7"}}})
	sitetest.Check(t, err)
	site.Add(t, "expired", plain, "8")
	site.ExpireAt(t, "expired", longAgo)
	site.Define(t, "view", "a | window")

	cases := []struct {
		names []string
		want  float64
	}{
		{[]string{"missing", "expired"}, 0},
		{[]string{"a", "a", "missing"}, 2},
		{[]string{"a", "odd name*", "window"}, 4},
		{[]string{"minhash", "odd name*", "missing"}, 3},
		{[]string{"a", "removals"}, 3},
		{[]string{"view", "missing"}, 3},
	}
	var unions []keyspace.Union
	for _, c := range cases {
		unions = append(unions, keyspace.Union{Names: c.names})
	}
	sitetest.Check(t, keys.CountUnions(t.Context(), access.Node, unions))
	for i, union := range unions {
		sitetest.Check(t, union.Refusal)
		sitetest.WantEqual(t, fmt.Sprint(union.Names), math.Round(union.Count.Value), cases[i].want)
	}
}

func TestAUnionOfLargeSetsHasTheQueryEnginesEstimate(t *testing.T) {
	t.Parallel()
	keys, site := newKeyspace(t)
	site.Add(t, "a", api.Shape{P: 10}, sitetest.Numbered(0, 5000)...)
	site.Add(t, "b", api.Shape{P: 8}, sitetest.Numbered(3000, 9000)...)
	site.Add(t, "c", api.Shape{P: 8, MinHash: 256}, sitetest.Numbered(0, 2000)...)

	unions := []keyspace.Union{{Names: []string{"a"}}, {Names: []string{"a", "b"}}, {Names: []string{"c"}}}
	sitetest.Check(t, keys.CountUnions(t.Context(), access.Node, unions))
	for _, union := range unions {
		expression := strings.Join(union.Names, "|")
		sitetest.WantEqual(t, expression, union.Count.Value, site.Count(t, expression))
	}
}

func TestARefusedUnionLeavesTheOthersAnswered(t *testing.T) {
	t.Parallel()
	keys, site := newKeyspace(t)
	site.Add(t, "ours", plain, "x")
	site.Add(t, "theirs", plain, "y")
	site.Define(t, "ours_view", "theirs")

	// A view could show other sets, so to a limited caller it is missing.
	unions := []keyspace.Union{{Names: []string{"ours", "theirs"}}, {Names: []string{""}}, {Names: []string{"ours", "ours_view"}}}
	sitetest.Check(t, keys.CountUnions(t.Context(), sitetest.Limited("ours*"), unions))
	sitetest.WantRefusal(t, unions[0].Refusal, api.Forbidden, `"theirs"`)
	sitetest.WantRefusal(t, unions[1].Refusal, api.Invalid, "name")
	sitetest.Check(t, unions[2].Refusal)
	sitetest.WantEqual(t, "the count", math.Round(unions[2].Count.Value), 1)
}

func TestAViewOfADroppedSetIsRefusedAndNotTakenAsEmpty(t *testing.T) {
	t.Parallel()
	keys, site := newKeyspace(t)
	site.Define(t, "view", "gone")
	unions := []keyspace.Union{{Names: []string{"view"}}}
	sitetest.Check(t, keys.CountUnions(t.Context(), access.Node, unions))
	sitetest.WantRefusal(t, unions[0].Refusal, api.NotFound, `"gone"`)
}

func TestAUnionOfMoreSetsThanAreHeldAtOnceHasThemAll(t *testing.T) {
	t.Parallel()
	keys, site := newKeyspace(t)
	// Together the names are longer than one expression may be.
	sets := make(api.TokensBySet)
	for i := range 1100 {
		sets[fmt.Sprintf("%01000d", i)] = sitetest.Numbered(i, i+2)
	}
	_, err := site.Writer.Add(t.Context(), access.Node, api.AddRequest{Sets: sets})
	sitetest.Check(t, err)
	site.Define(t, "view", "*00")

	names := slices.Sorted(maps.Keys(sets))
	unions := []keyspace.Union{{Names: names}, {Names: append(slices.Clone(names), "view")}}
	sitetest.Check(t, keys.CountUnions(t.Context(), access.Node, unions))
	for _, union := range unions {
		sitetest.Check(t, union.Refusal)
		sitetest.WantEqual(t, "the count", union.Count.Value, site.Count(t, "*"))
	}
}
