//go:build linux

package integration

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

// killAfterChanges kills a starting node once the names in its directory have been seen to change
// so many times. It reports false, and leaves the node running, if the conversion ends first.
func killAfterChanges(p *process, changes int) (isKilled bool) {
	p.t.Helper()
	list := func() []string {
		top := must(filepath.Glob(filepath.Join(p.dir, "*")))
		return append(top, must(filepath.Glob(filepath.Join(p.dir, "*", "*.sst")))...)
	}
	names := list()
	p.start()
	deadline := time.Now().Add(time.Minute)
	for changes > 0 {
		if strings.Contains(p.latestLog(), "the node is listening") {
			return false
		}
		if p.hasEnded() || time.Now().After(deadline) {
			p.t.Fatalf("the conversion does not finish: %s", p.latestLog())
		}
		if now := list(); !slices.Equal(now, names) {
			names = now
			changes--
		}
	}
	p.kill()
	return true
}

func TestANodeThatIsKilledWhileItConvertsLosesNothing(t *testing.T) {
	t.Parallel()
	p := startAllOld(site{newProcess(t)})[0]
	sets := numbered("users:", 0, 2000)
	addToEach(p, sets[:1000])
	stopCleanly(p) // The first sets are then in the old database, and the others in its log.
	startAllOld(site{p})
	addToEach(p, sets[1000:])
	p.kill()
	original := t.TempDir()
	check(os.CopyFS(original, os.DirFS(p.dir)))

	for changes := 1; ; changes++ {
		check(os.RemoveAll(p.dir))
		check(os.CopyFS(p.dir, os.DirFS(original)))
		isKilled := killAfterChanges(p, changes)
		if isKilled {
			p.start()
		}
		p.await("/healthz")
		if !wantListOrRefusal(p, sets) {
			t.Fatalf("after a kill at change %d the node refuses to read", changes)
		}
		p.kill()
		if log := p.latestLog(); strings.Contains(log, "is converted") && !strings.Contains(log, "converting the data directory") {
			t.Errorf("after a kill at change %d the log does not tell that the conversion goes on: %s", changes, log)
		}
		if !isKilled {
			t.Logf("the node was killed at %d points", changes-1)
			break
		}
	}
	if log := p.latestLog(); !strings.Contains(log, "converting the data directory") || !strings.Contains(log, "is converted") {
		t.Errorf("the log does not tell of the conversion: %s", log)
	}
	wantOldReleaseToRefuse(p)
}
