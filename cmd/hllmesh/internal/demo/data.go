package demo

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"

	"github.com/hllmesh/hllmesh/hllset/baseline"
	"github.com/hllmesh/hllmesh/hllset/tokens"
)

// Data is the sets of one organisation, with every token, for the exact answers.
type Data struct {
	baseline.Exact
	source  string
	members map[string][][]byte
}

func (d *Data) add(batch tokens.Batch) error {
	for _, value := range batch.Values {
		d.members[batch.Set] = append(d.members[batch.Set], slices.Clone(value))
	}
	return d.Add(batch)
}

func (d *Data) feed(sink tokens.Sink) error {
	for set, values := range d.members {
		if err := sink.Add(tokens.Batch{Set: set, Values: slices.Clone(values)}); err != nil {
			return err
		}
	}
	return nil
}

// bySize returns the names of the sets, the largest first.
func (d *Data) bySize() []string {
	names := d.Names()
	slices.SortStableFunc(names, func(a, b string) int { return cmp.Compare(d.Common(b), d.Common(a)) })
	return names
}

// Read reads a table whose first column holds tokens, and whose second names their sets.
func Read(r io.Reader, name string) (*Data, error) {
	d := &Data{source: name, members: make(map[string][][]byte)}
	if _, err := tokens.Read(r, tokens.Options{Filename: name, Columns: []string{"1"}, By: "2"}, tokens.SinkFunc(d.add)); err != nil {
		return nil, err
	}
	if len(d.Names()) < 2 {
		return nil, errors.New("the demo needs a table of token,set with two sets or more")
	}
	return d, nil
}

// A segment holds a share of the customers, which depends on one earlier segment.
type segment struct {
	name, parent    string
	inside, outside float64
}

var segments = []segment{
	{"newsletter", "", 0, 0.55},
	{"europe", "", 0, 0.40},
	{"germany", "europe", 0.35, 0},
	{"students", "newsletter", 0.08, 0.16},
	{"mobile", "europe", 0.25, 0.60},
	{"buyers", "newsletter", 0.50, 0.15},
	{"repeat-buyers", "buyers", 0.40, 0},
	{"premium", "repeat-buyers", 0.30, 0.01},
	{"complained", "mobile", 0.20, 0.05},
	{"churned", "complained", 0.50, 0.04},
}

// Generate returns the segments of two shops, whose customers are different
// people with the same habits.
func Generate() (shops [2]*Data) {
	for i, customers := range []int{300_000, 180_000} {
		r := rand.New(rand.NewPCG(uint64(i), 1))
		shops[i] = &Data{source: "generated segments", members: make(map[string][][]byte)}
		in := make(map[string]bool)
		for customer := range customers {
			batch := [][]byte{fmt.Appendf(nil, "%c%07d", 'a'+i, customer)}
			for _, s := range segments {
				share := s.outside
				if in[s.parent] {
					share = s.inside
				}
				if in[s.name] = r.Float64() < share; in[s.name] {
					_ = shops[i].add(tokens.Batch{Set: s.name, Values: batch, Plain: true}) // far below the limit on tokens
				}
			}
		}
	}
	return shops
}
