//go:build linux

package integration

import (
	"bytes"
	"math"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/hllmesh/hllmesh/node/api"
)

// A corruption changes the bytes of a file, and reports whether it found its place.
type corruption func(file []byte) bool

// flipBitIn flips a bit in the last byte of some text. It hits every copy, since bbolt keeps old pages beside those in use.
func flipBitIn(text string) corruption {
	return func(file []byte) bool {
		changed := []byte(text)
		changed[len(changed)-1] ^= 1
		found := bytes.Contains(file, []byte(text))
		copy(file, bytes.ReplaceAll(file, []byte(text), changed))
		return found
	}
}

// flipBitAt flips a bit at some percentage of a file's length.
func flipBitAt(percent int) corruption {
	return func(file []byte) bool {
		file[(len(file)-1)*percent/100] ^= 1
		return true
	}
}

// setsToDamage is so many that the catalog and the sketches each take several blocks.
const setsToDamage = 200

// addToEach adds one token to each set. That one token shows in the wrong set, should ids be mixed up.
func addToEach(p *process, sets []string) {
	p.t.Helper()
	request := api.AddRequest{Sets: api.TokensBySet{}}
	for _, set := range sets {
		request.Sets[set] = []string{"the token of " + set}
	}
	c := p.client()
	eventually(p.t, func() error {
		_, err := c.Add(p.t.Context(), request)
		return err
	})
}

// wantListOrRefusal lists a node's sets by a local read, and reports whether it answers.
// An answer must have just the given sets, with one token each.
func wantListOrRefusal(p *process, sets []string) (answered bool) {
	p.t.Helper()
	list, err := p.client().List(p.t.Context(), api.ListRequest{Selection: api.Selection{Read: api.Local}})
	if err != nil {
		return false
	}
	right := 0
	for _, set := range list.Sets {
		if slices.Contains(sets, set.Name) && math.Round(set.Value) == 1 {
			right++
		}
	}
	if right != len(sets) || len(list.Sets) != len(sets) {
		p.t.Errorf("%s lists %d sets of %d, and %d of them have the right name and size",
			p.addr, len(list.Sets), len(sets), right)
	}
	return true
}

// wantRecoverToCope runs recover on a copy of a damaged directory. It may succeed or refuse.
func wantRecoverToCope(t *testing.T, dir string) {
	copied := t.TempDir()
	check(os.CopyFS(copied, os.DirFS(dir)))
	_, err := shell{t: t}.try("recover", "--data", copied)
	if err != nil {
		wantRefusalToRun(t, err, err.Error(), "damaged")
	}
}

func TestADamagedDatabaseIsRepairedOrRefused(t *testing.T) {
	t.Parallel()
	tests := []struct {
		name, files string
		corrupt     corruption
	}{
		{"a block of sets", "catalog-*/*.sst", flipBitAt(30)},
		{"a block of sketches", "sketches-*/*.sst", flipBitAt(30)},
		{"the end of a table of sketches", "sketches-*/*.sst", flipBitAt(100)},
		{"the manifest of the catalog", "catalog-*/MANIFEST-*", flipBitAt(100)},
		{"the manifest of the sketches", "sketches-*/MANIFEST-*", flipBitAt(100)},
		{"the key of the catalog's checkpoint", "node.db", flipBitIn("catalog")},
		{"the key of the sketches' checkpoint", "node.db", flipBitIn("sketches")},
		{"the name of the node's own bucket", "node.db", flipBitIn("meta")},
		{"the key of the node's id", "node.db", flipBitIn("node")},
		{"the name of the bucket of Raft's log", "raft.db", flipBitIn("logs")},
		{"the key of Raft's term", "raft.db", flipBitIn("CurrentTerm")},
	}
	for _, test := range tests {
		t.Run(test.name, func(t *testing.T) {
			t.Parallel()
			checkRepairOfDatabase(t, test.files, test.corrupt)
		})
	}
}

// checkRepairOfDatabase corrupts the files that match a pattern, at one node in three. The node must
// give no wrong answer, and must end up with every set, by repair or by being wiped.
func checkRepairOfDatabase(t *testing.T, files string, corrupt corruption) {
	s := startSite(t, 3).leaderFirst()
	damaged := s[2]
	id := idOfNode(damaged)
	sets := numbered("users:", 100, 100+setsToDamage)
	addToEach(s[0], sets)
	s.awaitAgreement()
	stopCleanly(damaged) // This moves its sketches from the log to the database.
	s.kill()

	paths := must(filepath.Glob(filepath.Join(damaged.dir, files)))
	if len(paths) == 0 {
		t.Fatalf("there is no %s", files)
	}
	for _, path := range paths {
		data := must(os.ReadFile(path))
		if !corrupt(data) {
			t.Fatalf("%s does not have the place to damage", path)
		}
		check(os.WriteFile(path, data, 0o600))
	}
	t.Run("recover", func(t *testing.T) { wantRecoverToCope(t, damaged.dir) })

	// Alone, it has nobody to repair itself from.
	if startDamaged(damaged) {
		wantListOrRefusal(damaged, sets)
	}

	s[:2].start()
	awaitRepair(damaged, id, s[0])

	// A node that lacks a set would make it anew,
	// and from then on give each new set another id than the others do.
	addToEach(damaged, sets)
	for _, set := range numbered("later:", 0, 3) {
		addToEach(damaged, []string{set})
		sets = append(sets, set)
	}

	if !t.Failed() { // Nodes that differ may never agree.
		s.awaitAgreement()
	}
	for _, p := range s {
		if !wantListOrRefusal(p, sets) {
			t.Errorf("%s still refuses reads", p.addr)
		}
	}
}
