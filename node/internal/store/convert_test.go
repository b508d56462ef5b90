package store

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"go.etcd.io/bbolt"
)

// version1 returns a directory of the first version, and what it holds.
func version1(t *testing.T) (dir string, content loaded) {
	dir = t.TempDir()
	content = loaded{id: "old", index: 7, catalog: map[string]string{"set/a": "the first set", "set/b": "the second set"}}
	content.sketches = make(map[string]string)
	for i := range 20 {
		r := noise(i, 500)
		content.sketches[string(r.Key[:])] = string(r.Data)
	}
	buckets := map[string]map[string]string{
		metaBucket:   {versionKey: firstVersion, nodeKey: "old", indexKey: "7", secretCheckKey: "check"},
		catalogName:  content.catalog,
		sketchesName: content.sketches,
	}
	db := must(bbolt.Open(filepath.Join(dir, metaName), 0o600, boltOptions))
	check(db.Update(func(tx *bbolt.Tx) error {
		for name, records := range buckets {
			bucket := must(tx.CreateBucket([]byte(name)))
			for key, value := range records {
				check(bucket.Put([]byte(key), seal([]byte(key), []byte(value))))
			}
		}
		return nil
	}))
	check(db.Close())

	logged := record(20, 30)
	records := appendSized(logged.Key[:], logged.Data)
	frame := binary.BigEndian.AppendUint32([]byte("\xf7LOG"), uint32(len(records)))
	frame = binary.BigEndian.AppendUint32(frame, checksum(nil, records))
	check(os.WriteFile(filepath.Join(dir, "sketches-00000003.log"), append(frame, records...), 0o600))
	content.sketches[string(logged.Key[:])] = string(logged.Data)
	return dir, content
}

// A crashLog copies a directory whenever the store logs a step of its own, or of Pebble's.
type crashLog struct {
	slog.Handler
	crash func()
}

func (crashLog) Enabled(context.Context, slog.Level) bool { return true }

func (l crashLog) Handle(context.Context, slog.Record) error {
	l.crash()
	return nil
}

func TestAConversionLosesNothingWhereverItStops(t *testing.T) {
	t.Parallel()
	dir, want := version1(t)
	var crashes []string
	crash := func() { crashes = append(crashes, copyOf(t, dir)) }
	// The first steps leave these beside the old node.db.
	check(os.Link(filepath.Join(dir, metaName), filepath.Join(dir, oldName)))
	check(os.WriteFile(filepath.Join(dir, metaName+".new"), []byte("half of a file"), 0o600))

	s := must(Open(dir, slog.New(crashLog{crash: crash})))
	crash()
	check(s.Replay(mergeInto(s)))
	must(s.sketches.db.flush())
	crash()
	check(errors.Join(s.Rotate()(), s.Close()))
	crash()

	for i, crashed := range crashes {
		if got, isDamaged := salvageAll(crashed); isDamaged || !maps.Equal(got.sketches, want.sketches) || !maps.Equal(got.catalog, want.catalog) {
			t.Errorf("after crash %d a salvage finds %v", i, got)
		}
		s := start(t, crashed)
		check(errors.Join(s.Rotate()(), s.Close()))
		if got := reopen(crashed); !got.equals(want) || string(s.SecretCheck()) != "check" || exists(filepath.Join(crashed, oldName)) {
			t.Errorf("after crash %d there are %v, in %v", i, got, slices.Sorted(maps.Keys(filesOf(crashed))))
		}
	}
}

func TestAConversionFindsDamage(t *testing.T) {
	t.Parallel()
	for text, outcome := range map[string]string{
		"the second set":           "catalog lost: true, sketches lost: false",
		string(noise(3, 500).Data): "catalog lost: false, sketches lost: true",
		"check":                    "refused",
	} {
		dir, want := version1(t)
		path := filepath.Join(dir, metaName)
		flipBitAt(path, bytes.Index(must(os.ReadFile(path)), []byte(text)))
		if got := checkDamage(t, dir, "the old file", want); got != outcome {
			t.Errorf("got %s, want %s", got, outcome)
		}
	}

	dir, want := version1(t)
	check(must(Open(dir, quiet)).Close())
	check(os.Remove(filepath.Join(dir, oldName)))
	if got := checkDamage(t, dir, "the old file", want); got != "catalog lost: false, sketches lost: true" {
		t.Errorf("without the old file: %s", got)
	}
}
