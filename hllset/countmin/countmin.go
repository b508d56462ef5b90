// Package countmin counts how often each token was added, in fixed memory. A count
// is never too low.
//
// Counts add up, so unlike a fingerprint a [Sketch] must be merged exactly once. A
// [Ledger] makes that safe between replicas.
//
// The sketch and its queries are those of Cormode and Muthukrishnan, "An Improved Data
// Stream Summary: The Count-Min Sketch and its Applications" (2005). A token adds to one
// counter in each of Depth rows of Width counters, and its count is the least of them.
// With N the sum of all counts, that is too high by more than e·N/Width with a chance
// of at most e^−Depth.
package countmin

import (
	"errors"
	"fmt"
	"math"
	"math/bits"
	"strconv"

	"github.com/zeebo/xxh3"

	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/seeds"
)

const (
	// MaxCounters is the most counters in a sketch.
	MaxCounters = 1 << 20
	// Saturated is where a counter stops. It then stands for that or more.
	Saturated = math.MaxInt64

	// Ranges take one more table for each hexadecimal digit of a 64-bit number.
	digitBits, digits = 4, 16

	// sketchBytes is about the memory of a sketch, without its counters.
	sketchBytes = 80
)

// A Spec gives the size of a sketch.
type Spec struct {
	Width int `json:"width"`
	Depth int `json:"depth"`
	// Ranges takes only whole numbers as tokens, and counts ranges of them too.
	Ranges bool `json:"ranges,omitempty"`
}

// SpecFor returns the size at which a count is too high by more than the given
// share of all counts with at most the given chance: ⌈e/share⌉ by ⌈log(1/chance)⌉.
func SpecFor(share, chance float64) (Spec, error) {
	if !(share >= 1e-6 && share < 1 && chance >= 1e-12 && chance < 1) {
		return Spec{}, errors.New("a Count-Min sketch takes an error from 0.000001 and a probability from 1e-12, both below 1")
	}
	spec := Spec{Width: int(math.Ceil(math.E / share)), Depth: int(math.Ceil(-math.Log(chance)))}
	return spec, spec.Validate()
}

// Validate checks the size.
func (s Spec) Validate() error {
	if s.Width < 1 || s.Depth < 1 || s.Width > MaxCounters || s.Depth > 64 || s.counters() > MaxCounters {
		reason := ""
		if s.Ranges {
			reason = fmt.Sprintf(", since ranges take %d times as many", digits+1)
		}
		return fmt.Errorf("a Count-Min sketch has 1 to %d counters, in at most 64 rows, and not %d rows of %d: "+
			"allow a greater error%s", MaxCounters, s.Depth, s.Width, reason)
	}
	return nil
}

func (s Spec) counters() int {
	if s.Ranges {
		return (digits + 1) * s.Width * s.Depth
	}
	return s.Width * s.Depth
}

// A Sketch never changes, and is safe for concurrent use.
type Sketch struct {
	seed  seeds.ID
	spec  Spec
	total uint64
	// A counter is the sum of those at its place in all layers. There is one layer, except in a [Ledger.Sum].
	// Places go by table, then row, then column. Table 0 counts tokens. With
	// ranges, table 1+d counts numbers without their last d hexadecimal digits.
	layers []counters
}

func newSketch(seed seeds.ID, spec Spec, total uint64, c counters) *Sketch {
	return &Sketch{seed: seed, spec: spec, total: total, layers: []counters{c}}
}

// at returns the counter at a place.
func (s *Sketch) at(place int) (count uint64) {
	for i := range s.layers {
		count = plus(count, s.layers[i].at(place))
	}
	return count
}

// flat returns the counters in one array.
func (s *Sketch) flat() *counters {
	sum := s.layers[0]
	for _, layer := range s.layers[1:] {
		sum = sum.plus(layer)
	}
	return &sum
}

// Empty returns the sketch of no tokens.
func Empty(seed seeds.ID, spec Spec) (*Sketch, error) {
	if err := spec.Validate(); err != nil {
		return nil, err
	}
	return newSketch(seed, spec, 0, newCounters(spec.counters())), nil
}

// plus adds two counts, and stops at Saturated.
func plus(a, b uint64) uint64 { return min(a+b, Saturated) }

// times multiplies two counts, and stops at Saturated.
func times(a, b uint64) uint64 {
	if high, low := bits.Mul64(a, b); high == 0 {
		return min(low, Saturated)
	}
	return Saturated
}

// place returns that of a key's counter in one row of one table.
func (s *Sketch) place(hash xxh3.Uint128, table, row int) int {
	x := hash.Lo + uint64(row)*(hash.Hi|1)
	column, _ := bits.Mul64((x^x>>32)*0x9e3779b97f4a7c15, uint64(s.spec.Width))
	return (table*s.spec.Depth+row)*s.spec.Width + int(column)
}

// prefixHash hashes what is left of a shifted number when its last digits are dropped.
func prefixHash(prefix uint64, dropped int, seed uint64) xxh3.Uint128 {
	return xxh3.Hash128Seed(strconv.AppendUint([]byte{byte(dropped)}, prefix, 16), seed)
}

// shifted maps signed numbers to unsigned ones in the same order.
func shifted(n int64) uint64 { return uint64(n) ^ 1<<63 }

// A Builder collects tokens. It is not safe for concurrent use.
type Builder struct {
	seed   uint64
	sketch *Sketch
}

// NewBuilder returns an empty builder.
func NewBuilder(seed seeds.Seed, spec Spec) (*Builder, error) {
	s, err := Empty(seed.ID(), spec)
	return &Builder{seed.Value(), s}, err
}

// Add counts a token some more times. With ranges, one that is no whole number is an error.
func (b *Builder) Add(token []byte, count uint64) error {
	s := b.sketch
	count = min(count, Saturated)
	add := func(hash xxh3.Uint128, table int) {
		for row := range s.spec.Depth {
			s.layers[0].add(s.place(hash, table, row), count)
		}
	}
	if s.spec.Ranges {
		n, err := strconv.ParseInt(string(token), 10, 64)
		if err != nil {
			return errors.New("the set counts ranges, so each token must be a whole number of 64 bits")
		}
		for dropped := range digits {
			add(prefixHash(shifted(n)>>(digitBits*dropped), dropped, b.seed), 1+dropped)
		}
	}
	add(xxh3.Hash128Seed(token, b.seed), 0)
	s.total = plus(s.total, count)
	return nil
}

// MemorySize returns about how many bytes of memory b takes once all its counters are in use.
func (b *Builder) MemorySize() int { return sketchBytes + 8*b.sketch.spec.counters() }

// Sketch returns the sketch of the tokens added so far.
func (b *Builder) Sketch() *Sketch { return b.sketch.Times(1) }

// Seed returns the id of the seed that s was made under.
func (s *Sketch) Seed() seeds.ID { return s.seed }

// Spec returns the size of s.
func (s *Sketch) Spec() Spec { return s.spec }

// Total returns the sum of all counts.
func (s *Sketch) Total() uint64 { return s.total }

// MemorySize returns about how many bytes of memory s takes.
func (s *Sketch) MemorySize() int {
	size := sketchBytes
	for i := range s.layers {
		size += s.layers[i].memorySize()
	}
	return size
}

// Times returns the sketch of each token added so many times as often.
func (s *Sketch) Times(factor uint64) *Sketch {
	return newSketch(s.seed, s.spec, times(s.total, factor), s.flat().times(factor))
}

// fits says why two sketches cannot be combined, if so.
func (s *Sketch) fits(o *Sketch) error {
	if s.seed != o.seed {
		return &hllset.SeedError{A: s.seed, B: o.seed}
	}
	if s.spec != o.spec {
		return fmt.Errorf("the Count-Min sketches differ in size: %d by %d, and %d by %d, or in their ranges",
			s.spec.Width, s.spec.Depth, o.spec.Width, o.spec.Depth)
	}
	return nil
}

// Sum returns the sketch of the counts of all the given ones, which must be of one size.
func Sum(sketches ...*Sketch) (*Sketch, error) {
	if len(sketches) == 0 {
		return nil, errors.New("at least one sketch is needed")
	}
	sum := sketches[0]
	for _, s := range sketches[1:] {
		if err := sum.fits(s); err != nil {
			return nil, err
		}
		sum = newSketch(s.seed, s.spec, plus(sum.total, s.total), sum.flat().plus(*s.flat()))
	}
	return sum, nil
}
