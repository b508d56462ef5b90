package store

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"github.com/hllmesh/hllmesh/gossip"
)

// After a power cut the mark may be behind, so the last frame itself must tell.
func TestALastFrameThatIsDamagedIsNoTornWrite(t *testing.T) {
	t.Parallel()
	dir := filled(t)
	check(os.Remove(filepath.Join(dir, "sketches.mark")))
	original := must(os.ReadFile(lastLog(dir)))
	end := used(original)
	state := logState{Settled: position{Log: 1, Frame: 1}}
	start := bytes.LastIndex(original, []byte(frameMagic))
	isWhole := func(how func(log []byte)) bool {
		log := bytes.Clone(original[:end+sectorSize])
		how(log)
		check(os.WriteFile(lastLog(dir), log, 0o600))
		return must(newJournal(dir, sketchesName).replay(state, func(uint64, []byte) error { return nil })).isWhole
	}

	stride := 1
	if testing.Short() {
		stride = 29
	}
	for at := start; at < end; at += stride {
		flipBit := func(log []byte) { log[at] ^= 1 << (at % 8) }
		zeroByte := func(log []byte) { log[at] = 0 }
		if isWhole(flipBit) || original[at] != 0 && isWhole(zeroByte) {
			t.Fatalf("damage to byte %d of the last frame passes for a torn write", at-start)
		}
	}
	for sector := start - start%sectorSize; sector < end; sector += sectorSize {
		if !isWhole(func(log []byte) { clear(log[max(sector, start) : sector+sectorSize]) }) {
			t.Errorf("a write that never reached the sector at %d is taken for damage", sector)
		}
	}
}

func TestFramesThatAreMissingAreALoss(t *testing.T) {
	t.Parallel()
	original := filled(t)
	for name, lose := range map[string]func(dir string){
		"the last log":     func(dir string) { check(os.Remove(lastLog(dir))) },
		"an earlier log":   func(dir string) { check(os.Remove(filepath.Join(dir, "sketches-00000002.log"))) },
		"the end of a log": func(dir string) { change(lastLog(dir), func(log []byte) []byte { return log[:used(log)-40] }) },
		"a block of zeros": func(dir string) { change(lastLog(dir), func(log []byte) []byte { clear(log[512:]); return log }) },
	} {
		dir := copyOf(t, original)
		lose(dir)
		s, got, err := load(dir)
		check(err)
		if !got.damaged || s.Writer() == s.NodeID() {
			t.Errorf("without %s, damaged is %v and the writer is %s", name, got.damaged, s.Writer())
		}
		check(s.Close())
	}
}

// Another node's call may still be under way when this one stops, and the directory may have another owner by then.
func TestAClosedStoreWritesNothing(t *testing.T) {
	dir := t.TempDir()
	s, _, err := load(dir)
	check(err)
	check(s.Close())
	if err := s.Log([]gossip.Record{record(1, 10)}); err == nil {
		t.Error("a record is acknowledged after the store was closed")
	}
	if _, err := s.Load(record(1, 10).Key); err == nil || s.Save(saved(record(1, 10))) == nil || s.SaveChanges(1, nil) == nil {
		t.Error("the databases are used after the store was closed")
	}
	if logs := must(filepath.Glob(filepath.Join(dir, "*.log"))); len(logs) > 0 {
		t.Errorf("the closed store has made %v", logs)
	}
}

func TestLoggingAllocatesNothing(t *testing.T) {
	s := start(t, t.TempDir())
	records := []gossip.Record{record(1, 7), record(2, 7)}
	if allocations := testing.AllocsPerRun(20, func() { check(s.Log(records)) }); allocations > 0 {
		t.Errorf("a write takes %v allocations", allocations)
	}
}
