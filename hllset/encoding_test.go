package hllset

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"os"
	"runtime"
	"slices"
	"strconv"
	"testing"

	"github.com/hllmesh/hllmesh/seeds"
)

func roundTrip(t *testing.T, f *Fingerprint) {
	t.Helper()
	var back Fingerprint
	if err := back.UnmarshalBinary(must(f.MarshalBinary())); err != nil || !back.Equal(f) {
		t.Fatalf("%+v with levels %v does not come back: %v", f.Params(), f.Lit(), err)
	}
}

func TestRoundTripAtEverySize(t *testing.T) {
	for _, params := range []Params{{P: MinP, Levels: 8}, {P: 8, Levels: 16}, {}} {
		b := must(NewBuilder(testKey.Seed(3), params))
		for n := range 5001 {
			roundTrip(t, b.Fingerprint())
			b.AddString(strconv.Itoa(n))
		}
	}
	r := rand.New(rand.NewPCG(1, 1))
	for p := MinP; p <= MaxP; p++ {
		for _, n := range []int{1e4, 1e6, 1e12} {
			roundTrip(t, simulate(r, Params{P: p}, n))
		}
	}
}

// heap returns the bytes that one result of build keeps alive, on average.
func heap(n int, build func(i int) *Fingerprint) int {
	var before, after runtime.MemStats
	kept := make([]*Fingerprint, n)
	build(0)
	runtime.GC()
	runtime.GC() // Only a second collection frees what pools hold.
	runtime.ReadMemStats(&before)
	for i := range kept {
		kept[i] = build(i)
	}
	runtime.GC()
	runtime.ReadMemStats(&after)
	runtime.KeepAlive(kept)
	return (int(after.HeapAlloc) - int(before.HeapAlloc)) / n
}

func TestSize(t *testing.T) {
	for _, c := range []struct{ tokens, bytes, memory int }{{100, 250, 1000}, {1e6, 9750, 32_000}} {
		r, encoded := rand.New(rand.NewPCG(2, 2)), 0
		const trials = 100
		memory := heap(trials, func(int) *Fingerprint {
			f := simulate(r, Params{}, c.tokens)
			encoded += len(f.Encode())
			return f
		})
		encoded /= trials + 1
		t.Logf("%d tokens: %d bytes encoded, %d in memory", c.tokens, encoded, memory)
		if encoded > c.bytes || memory > c.memory {
			t.Errorf("want at most %d and %d", c.bytes, c.memory)
		}
	}
}

// The vectors are those of docs/formats.md, and stand for what users have stored.
func TestVectors(t *testing.T) {
	var vectors []struct {
		Phrase, Seed, Encoding string
		P, Levels, Tokens      int
		Lit                    []int
		Count                  float64
	}
	if err := json.Unmarshal(must(os.ReadFile("testdata/vectors.json")), &vectors); err != nil || len(vectors) == 0 {
		t.Fatal(err)
	}
	for _, v := range vectors {
		key := seeds.DefaultKey()
		if v.Phrase != "" {
			key = must(seeds.KeyFromPhrase(v.Phrase))
		}
		b := must(NewBuilder(key.Seed(0), Params{v.P, v.Levels}))
		for i := range v.Tokens {
			b.AddString(strconv.Itoa(i))
		}
		f, stored := b.Fingerprint(), must(Decode(must(hex.DecodeString(v.Encoding))))
		if hex.EncodeToString(f.Encode()) != v.Encoding || !stored.Equal(f) || !slices.Equal(f.Lit(), v.Lit) ||
			fmt.Sprintf("%016x", key.Seed(0).Value()) != v.Seed || fmt.Sprintf("%.1f", stored.Count().Value) != fmt.Sprintf("%.1f", v.Count) {
			t.Errorf("the vector of %d tokens at p=%d does not hold", v.Tokens, v.P)
		}
	}
}

func TestDamageIsAlwaysAnError(t *testing.T) {
	for _, n := range []int{0, 30, 20_000} {
		data := sketch(1, Params{P: 8}, 0, n).Encode()
		for at := range data {
			if _, err := Decode(data[:at]); err == nil {
				t.Fatalf("the first %d of %d bytes decode", at, len(data))
			}
			for bit := range 8 {
				altered := slices.Clone(data)
				altered[at] ^= 1 << bit
				if _, err := Decode(altered); err == nil {
					t.Fatalf("bit %d of byte %d can change unnoticed", bit, at)
				}
			}
		}
	}
}

// The checksum is made to match, so that the fuzzer gets past it.
func FuzzDecode(f *testing.F) {
	for _, n := range []int{0, 5, 300, 100_000} {
		for _, p := range []int{MinP, 8} {
			data := sketch(1, Params{P: p}, 0, n).Encode()
			f.Add(data[:len(data)-checksumSize])
		}
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		data := binary.BigEndian.AppendUint32(slices.Clip(body), crc32.Checksum(body, castagnoli))
		decoded, err := Decode(data)
		if err != nil {
			return
		}
		if !bytes.Equal(decoded.Encode(), data) || decoded.MemorySize() > 1<<20+1<<16 {
			t.Fatal("two encodings give the same fingerprint, or it is huge")
		}
		other := &Fingerprint{m: sketch(1, decoded.Params(), 0, 200).m}
		other.m.seed = decoded.Seed()
		c := must(Compare(decoded, other))
		for _, e := range []Estimate{c.A, c.Both, c.OnlyA, c.Union, c.Jaccard, c.AToB.Rho, c.BToA.Rho} {
			new(tally).add(t, e, 0)
		}
	})
}
