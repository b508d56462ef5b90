package consensus

import (
	"context"
	"maps"
	"os"
	"strings"
	"sync"
	"testing"
	"time"
)

// awaitCondition polls, since nothing announces a trim. Its deadline only ends a test that would hang.
func awaitCondition(t *testing.T, what string, holds func() bool) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	poll := time.Tick(10 * time.Millisecond)
	for !holds() {
		select {
		case <-poll:
		case <-ctx.Done():
			t.Fatalf("waited in vain until %s", what)
		}
	}
}

func TestTheLogIsTrimmedByItsBytes(t *testing.T) {
	// By default, Raft would keep thousands of entries of any size.
	r := startSite(t, openSnapshotting(t, new(sync.Map), new(testStorage), 0))
	usual := r.raft.ReloadableConfig().TrailingLogs

	// Each command replaces the same view, so the log grows and the catalog does not. Only the
	// last takes the log past its limit, so that no entry is added while it is trimmed.
	const entries = 8
	const entryBytes = minLogLimit / entries
	for i := range entries {
		view := &View{Name: "v", Expression: strings.Repeat(string(rune('a'+i)), entryBytes)}
		check(r.Propose(t.Context(), Command{CreateView: view}))
	}
	awaitCondition(t, "the log is within half its limit", func() bool { return r.log.size() <= minLogLimit/2 })
	awaitCondition(t, "Raft keeps its usual number of entries again", func() bool {
		return r.raft.ReloadableConfig().TrailingLogs == usual
	})

	// The latest entries stay, so that a follower which is a little behind needs no snapshot.
	// Each is a little larger than its view, so one fewer than half of them fit.
	kept := must(r.log.LastIndex()) - must(r.log.FirstIndex()) + 1
	if want := uint64(entries/2 - 1); kept != want {
		t.Errorf("the log has %d entries, want %d", kept, want)
	}

	// What was trimmed is in the snapshot.
	check(r.Propose(t.Context(), create("later")))
	stopped := t.TempDir()
	check(os.CopyFS(stopped, os.DirFS(r.Dir)))
	records := must(ReplayLog(stopped, Everything)).allRecords()
	if !maps.Equal(byKey(records), byKey(r.Catalog.Records())) {
		t.Error("the snapshot and the trimmed log give another catalog")
	}
}
