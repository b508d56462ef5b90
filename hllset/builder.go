package hllset

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"
	"slices"

	"github.com/zeebo/xxh3"

	"github.com/hllmesh/hllmesh/hllset/internal/kernel"
	"github.com/hllmesh/hllmesh/seeds"
)

// A Builder collects tokens into a fingerprint. Adding a token twice changes
// nothing, and neither does the order of the tokens.
type Builder struct {
	hasher
	m matrix
}

// NewBuilder returns an empty builder.
func NewBuilder(seed seeds.Seed, params Params) (*Builder, error) {
	if seed == (seeds.Seed{}) {
		return nil, errors.New("the zero seed is not valid: derive one from a seeds.Key")
	}
	params, err := params.Resolve()
	if err != nil {
		return nil, err
	}
	return &Builder{hasher: newHasher(seed, params), m: matrix{seed: seed.ID(), params: params}}, nil
}

// Add adds one token. It allocates only when the fingerprint has to grow.
func (b *Builder) Add(token []byte) {
	var hash uint64
	switch n := len(token); {
	case n > 8 && n <= 16:
		hash = b.prepared.UpTo16(binary.LittleEndian.Uint64(token), binary.LittleEndian.Uint64(token[n-8:]), n)
	case n >= 4 && n <= 8:
		hash = b.prepared.UpTo8(kernel.Ends(token), n)
	default:
		hash = xxh3.HashSeed(token, b.seed)
	}
	if level, register := b.locate(hash); !b.isLit(level, register) {
		b.m.light(makeCell(level, register))
	}
}

// AddString adds one token.
func (b *Builder) AddString(token string) {
	if level, register := b.locate(xxh3.HashStringSeed(token, b.seed)); !b.isLit(level, register) {
		b.m.light(makeCell(level, register))
	}
}

// AddBatch adds each of the tokens.
func (b *Builder) AddBatch(tokens [][]byte) { AddToAll(tokens, b) }

// AddToAll adds each of the tokens to each of the builders. It reads a token once for all their seeds.
func AddToAll(tokens [][]byte, builders ...*Builder) {
	const worthABatch = 16
	if len(tokens)*len(builders) < worthABatch {
		for _, b := range builders {
			for _, token := range tokens {
				b.Add(token)
			}
		}
		return
	}
	var batch kernel.Batch
	for some := range slices.Chunk(tokens, kernel.BatchSize) {
		left := batch.Fill(some)
		for _, b := range builders {
			b.addHashes(batch.Hashes(&b.prepared, b.onFullLevels()))
			// Tokens whose length the batch does not take are hashed one by one.
			for rest := left; rest != 0; rest &= rest - 1 {
				token := some[bits.TrailingZeros64(rest)]
				if level, register := b.locate(xxh3.HashSeed(token, b.seed)); !b.isLit(level, register) {
					b.m.light(makeCell(level, register))
				}
			}
		}
	}
}

// onFullLevels returns the bits of a hash of which any one puts it on a low level that is full.
// Such a hash can light nothing, and in a large set most hashes are such.
func (b *Builder) onFullLevels() uint64 {
	full := 0
	for full < len(b.m.planes) && b.m.isFull(full) {
		full++
	}
	return (1<<full - 1) << b.p
}

func (b *Builder) addHashes(hashes []uint64) {
	for _, hash := range hashes {
		if level, register := b.locate(hash); !b.isLit(level, register) {
			b.m.light(makeCell(level, register))
		}
	}
}

// isLit is the test that nearly every token of a large set ends at. It looks at
// the planes only, and is small enough to be inlined.
func (b *Builder) isLit(level int, register uint32) bool {
	return uint(level) < uint(len(b.m.planes)) && b.m.planes[level].has(int(register))
}

// Merge adds the tokens behind f, which must be at least as fine as the builder.
func (b *Builder) Merge(f *Fingerprint) error {
	if f.m.seed != b.m.seed {
		return &SeedError{b.m.seed, f.m.seed}
	}
	folded, err := f.Fold(b.m.params)
	if err != nil {
		return fmt.Errorf("merge into a builder: %w", err)
	}
	inPlace := draft{matrix: &b.m}
	inPlace.merge(&folded.m)
	return nil
}

// MemorySize returns about how many bytes of memory b takes.
func (b *Builder) MemorySize() int { return b.m.memorySize(block{}) }

// Fingerprint returns the fingerprint of the tokens added so far. The builder
// remains usable.
func (b *Builder) Fingerprint() *Fingerprint { return &Fingerprint{m: b.m.clone()} }

// Finish is [Builder.Fingerprint] without the copy. The builder must not be used again.
func (b *Builder) Finish() *Fingerprint { return &Fingerprint{m: b.m} }

// A Prober finds tokens in a fingerprint. It is safe for concurrent use.
type Prober struct {
	hasher
	m *matrix
}

// Prober returns a prober for f, given the seed that f was made under.
func (f *Fingerprint) Prober(seed seeds.Seed) (*Prober, error) {
	if seed.ID() != f.m.seed {
		return nil, &SeedError{f.m.seed, seed.ID()}
	}
	return &Prober{hasher: newHasher(seed, f.m.params), m: &f.m}, nil
}

// Probe returns the token's cell and whether it is lit. A dark cell proves that
// the token was never added; a lit one may be the work of another token.
func (p *Prober) Probe(token []byte) (cell Cell, lit bool) {
	cell = makeCell(p.locate(xxh3.HashSeed(token, p.seed)))
	return cell, p.m.has(cell)
}
