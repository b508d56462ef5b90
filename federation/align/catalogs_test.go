package align

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/lattice"
	"github.com/hllmesh/hllmesh/hllset/tokens"
	"github.com/hllmesh/hllmesh/integration/outside"
	"github.com/hllmesh/hllmesh/seeds"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// A catalog lists the tokens of each set, as numbers below its universe.
type catalog struct {
	universe int
	sets     [][]int32
}

// A site says which part of a catalog it holds, and how it sketches it.
type site struct {
	key      string
	p        int
	hasToken func(token int32) bool
	hasSet   func(set int) bool
}

// outline sketches the catalog for real. Set i is named i on every site, which
// only the test may know.
func (c catalog) outline(s site) *lattice.Outline {
	seed := seeds.DefaultKey().Derive(s.key).Seed(0)
	var members []lattice.Member
	var token []byte
	for i, set := range c.sets {
		if s.hasSet != nil && !s.hasSet(i) {
			continue
		}
		b := must(hllset.NewBuilder(seed, hllset.Params{P: s.p}))
		for _, t := range set {
			if s.hasToken == nil || s.hasToken(t) {
				token = strconv.AppendInt(token[:0], int64(t), 10)
				b.Add(token)
			}
		}
		members = append(members, lattice.Member{Name: strconv.Itoa(i), Set: b.Fingerprint()})
	}
	return must(lattice.Measure(context.Background(), members, nil))
}

func coins(r *rand.Rand, n int, chance float64) []bool {
	flips := make([]bool, n)
	for i := range flips {
		flips[i] = r.Float64() < chance
	}
	return flips
}

// split deals each token to our site with the given chance, or else to theirs.
func (c catalog) split(r *rand.Rand, share float64) (ours, theirs site) {
	here := coins(r, c.universe, share)
	return site{key: fmt.Sprint(r.Int()), hasToken: func(t int32) bool { return here[t] }},
		site{key: fmt.Sprint(r.Int()), hasToken: func(t int32) bool { return !here[t] }}
}

func (c catalog) sample(r *rand.Rand, tokens, sets float64) site {
	hasToken, hasSet := coins(r, c.universe, tokens), coins(r, len(c.sets), sets)
	return site{key: fmt.Sprint(r.Int()), hasToken: func(t int32) bool { return hasToken[t] }, hasSet: func(i int) bool { return hasSet[i] }}
}

func debtags(t testing.TB) catalog {
	var c catalog
	packages, tags := map[string]int32{}, map[string]int{}
	must(tokens.Read(outside.Open(t, outside.Debtags), tokens.Options{By: "set"}, tokens.SinkFunc(func(batch tokens.Batch) error {
		tag := batch.Set
		if _, known := tags[tag]; !known {
			tags[tag], c.sets = len(tags), append(c.sets, nil)
		}
		for _, name := range batch.Values {
			if _, known := packages[string(name)]; !known {
				packages[string(name)] = int32(len(packages))
			}
			c.sets[tags[tag]] = append(c.sets[tags[tag]], packages[string(name)])
		}
		return nil
	})))
	c.universe = len(packages)
	return c
}

// segments generates sets that each favour a few of some hidden kinds of token.
// Their sizes spread over the given factor.
func segments(r *rand.Rand, n, universe int, largest, spread float64) catalog {
	c, kinds := catalog{universe: universe, sets: make([][]int32, n)}, 12+n/8
	for i := range c.sets {
		share, taste := largest*math.Pow(spread, -r.Float64()), make([]float64, kinds)
		sum := 0.0
		for k := range taste {
			taste[k] = math.Exp(1.5 * r.NormFloat64())
			sum += taste[k]
		}
		for k := range taste {
			skip := 1 / math.Log1p(-min(share*taste[k]*float64(kinds)/sum, 0.9))
			for t := k; ; t += kinds {
				if t += kinds * int(min(skip*math.Log(1-r.Float64()), 1e9)); t >= universe {
					break
				}
				c.sets[i] = append(c.sets[i], int32(t))
			}
		}
	}
	return c
}

// hierarchy generates a tree of nested sets. With no unevenness, siblings are
// equal in size, and nothing tells their families apart.
func hierarchy(r *rand.Rand, depth, universe int, unevenness float64) catalog {
	c := catalog{universe: universe}
	var divide func(from, to, depth int)
	divide = func(from, to, depth int) {
		if c.sets = append(c.sets, span(from, to)); depth > 1 {
			cut := from + int(float64(to-from)*(0.5+unevenness*(r.Float64()-0.5)))
			divide(from, cut, depth-1)
			divide(cut, to, depth-1)
		}
	}
	divide(0, universe, depth)
	return c
}

func span(from, to int) []int32 {
	set := make([]int32, 0, to-from)
	for t := from; t < to; t++ {
		set = append(set, int32(t))
	}
	return set
}

// islands generates sets that are disjoint, but for the given share of them,
// which reach into the one before.
func islands(r *rand.Rand, n int, bridged float64) catalog {
	var c catalog
	for range n {
		size, from := int(200*math.Pow(50, r.Float64())), c.universe
		if r.Float64() < bridged {
			from = max(from-int(r.Float64()*float64(size)/3), 0)
		}
		c.sets, c.universe = append(c.sets, span(from, from+size)), from+size
	}
	return c
}

// withTwins appends a copy of each of the first n sets, less a share of its tokens.
func (c catalog) withTwins(r *rand.Rand, n int, loss float64) catalog {
	c.sets = slices.Clone(c.sets)
	for _, set := range c.sets[:n] {
		c.sets = append(c.sets, slices.DeleteFunc(slices.Clone(set), func(int32) bool { return r.Float64() < loss }))
	}
	return c
}

// A score sums up alignments against the truth.
type score struct {
	runs, alike, drifting                 int
	shared, right                         int
	confident, confidentRight             int
	withoutCounterpart, matchedRegardless int
}

func (s *score) add(ours, theirs *lattice.Outline, r *Result) {
	there := namesOf(theirs)
	for _, set := range ours.Sets {
		if there[set.Name] {
			s.shared++
		} else {
			s.withoutCounterpart++
		}
	}
	count := func(n *int, holds bool) {
		if holds {
			*n++
		}
	}
	s.runs++
	count(&s.alike, r.Alike)
	count(&s.drifting, r.Drifting > 0)
	for _, m := range r.Matches {
		count(&s.right, m.Ours == m.Theirs)
		count(&s.confident, m.Confidence >= 0.9)
		count(&s.confidentRight, m.Confidence >= 0.9 && m.Ours == m.Theirs)
		count(&s.matchedRegardless, !there[m.Ours])
	}
}

func ratio(a, b int) float64 { return float64(a) / float64(max(b, 1)) }

func (s score) String() string {
	return fmt.Sprintf("right %.3f, confident %.3f, of which wrong %d/%d, strangers matched %d/%d, alike %d/%d, drifting %d",
		ratio(s.right, s.shared), ratio(s.confident, s.shared), s.confident-s.confidentRight, s.confident,
		s.matchedRegardless, s.withoutCounterpart, s.alike, s.runs, s.drifting)
}
