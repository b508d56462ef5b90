package bundle_test

import (
	"bytes"
	"errors"
	"fmt"
	"log"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/hllset/tokens"
	"github.com/hllmesh/hllmesh/seeds"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func Example() {
	sketcher := bundle.NewSketcher(func(string) (bundle.Recipe, error) { return bundle.Recipe{Seeds: seeds.DefaultKey().Seeds(1)}, nil })
	table := strings.NewReader("user,plan\nann,free\nbob,paid\ncy,free\n")
	if _, err := tokens.Read(table, "users.csv", tokens.Options{Column: "user", By: "plan"}, sketcher.Add); err != nil {
		log.Fatal(err)
	}
	var file bytes.Buffer
	if err := bundle.Write(&file, sketcher.Sets()); err != nil {
		log.Fatal(err)
	}
	sets, err := bundle.Read(&file, bundle.DefaultMemory)
	if err != nil {
		log.Fatal(err)
	}
	for _, set := range sets {
		fmt.Printf("%s %.0f\n", set.Name, set.Fingerprints[0].Count().Value)
	}
	// Output:
	// free 2
	// paid 1
}

// set holds the numbers from..to-1, under some of the public seeds.
func set(name string, from, to int, seedNumbers ...int) bundle.Set {
	s := bundle.Set{Name: name}
	for _, i := range seedNumbers {
		b := must(hllset.NewBuilder(seeds.DefaultKey().Seed(i), hllset.Params{P: 8}))
		for token := from; token < to; token++ {
			b.AddString(strconv.Itoa(token))
		}
		s.Fingerprints = append(s.Fingerprints, b.Fingerprint())
	}
	return s
}

func encode(sets ...bundle.Set) []byte {
	var file bytes.Buffer
	return must(func() ([]byte, error) { err := bundle.Write(&file, sets); return file.Bytes(), err }())
}

func read(data []byte) ([]bundle.Set, error) { return bundle.Read(bytes.NewReader(data), 64<<20) }

func TestVersion1Opens(t *testing.T) {
	want := encode(set("few", 1, 4, 0, 1), set("many", 1, 1001, 0, 1))
	if got := encode(must(read(must(os.ReadFile("testdata/v1.hll"))))...); !bytes.Equal(got, want) {
		t.Error("the stored bundle holds other sets than it did")
	}
}

func TestDamageIsAlwaysAnError(t *testing.T) {
	data := encode(set("b", 0, 500, 1, 2), set("a", 0, 0, 1))
	if sets := must(read(data)); len(sets) != 2 || sets[0].Name != "a" || !bytes.Equal(encode(sets...), data) {
		t.Fatalf("read %v", sets)
	}
	for at := range data {
		altered := slices.Clone(data)
		altered[at] ^= 1 << (at % 8)
		for _, damaged := range [][]byte{data[:at], altered, slices.Concat(data, data[:at+1])} {
			if _, err := read(damaged); err == nil {
				t.Fatalf("damage at byte %d goes unnoticed", at)
			}
		}
	}
	if _, err := bundle.Read(bytes.NewReader(data), 100); !errors.Is(err, bundle.ErrTooLarge) {
		t.Errorf("past the memory limit: %v", err)
	}
}

func TestMerge(t *testing.T) {
	got := must(bundle.Merge([]bundle.Set{set("a", 0, 60, 1, 2), set("b", 0, 5, 3)}, []bundle.Set{set("a", 40, 100, 2, 3)}))
	if !bytes.Equal(encode(got...), encode(set("a", 0, 100, 2), set("b", 0, 5, 3))) {
		t.Error("the union must keep just the seeds that have all tokens")
	}
	if _, err := bundle.Merge([]bundle.Set{set("a", 0, 1, 1), set("a", 0, 1, 2)}); !errors.As(err, new(*hllset.SeedError)) {
		t.Errorf("different seeds give %v", err)
	}
	if err := bundle.Write(new(bytes.Buffer), []bundle.Set{set("a", 0, 1, 1), set("a", 0, 1, 1)}); err == nil {
		t.Error("two sets of one name are written")
	}
}

func FuzzRead(f *testing.F) {
	f.Add(encode())
	f.Add(encode(set("b", 0, 500, 1, 2), set("a", 0, 3, 1)))
	f.Fuzz(func(t *testing.T, data []byte) {
		if sets, err := read(data); err == nil && !bytes.Equal(encode(must(read(encode(sets...)))...), encode(sets...)) {
			t.Fatal("what was read does not come back")
		}
	})
}
