package integration

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/hllmesh/hllmesh/node/api"
)

// mountSmallDisk gives a node a disk of 100 MiB.
func mountSmallDisk(p *process) {
	check(os.MkdirAll(p.dir, 0o700))
	check(unix.Mount("tmpfs", p.dir, "tmpfs", 0, "size=100m"))
	p.t.Cleanup(func() { check(unix.Unmount(p.dir, unix.MNT_DETACH)) })
}

// leaveFree sizes a filler in a node's directory so that its disk has so many MiB free.
func leaveFree(p *process, mebibytes int64) {
	filler := must(os.OpenFile(filepath.Join(p.dir, "filler"), os.O_WRONLY|os.O_CREATE, 0o600))
	defer filler.Close()
	var disk unix.Statfs_t
	check(unix.Statfs(p.dir, &disk))
	size := must(filler.Stat()).Size() + int64(disk.Bavail)*disk.Bsize - mebibytes<<20
	check(filler.Truncate(size))
	check(unix.Fallocate(int(filler.Fd()), 0, 0, size))
}

func awaitWarnings(p *process, want ...string) {
	p.t.Helper()
	eventually(p.t, func() error {
		var got []string
		for _, warning := range must(p.client().Status(p.t.Context())).Warnings {
			got = append(got, warning.Code)
		}
		if !slices.Equal(got, want) {
			return fmt.Errorf("the warnings are %v, and not %v", got, want)
		}
		return nil
	})
}

func TestADiskThatFillsGivesWarningsAndThenRefusals(t *testing.T) {
	t.Parallel()
	if !isolated(t) {
		return
	}
	p := newProcess(t)
	mountSmallDisk(p)
	site{p}.start()
	addToEach(p, []string{"kept", "dropped"})

	leaveFree(p, 15)
	awaitWarnings(p, "disk_low")
	addToEach(p, []string{"late"})

	leaveFree(p, 5)
	awaitWarnings(p, "disk_full")
	_, err := p.client().Add(t.Context(), api.AddRequest{Sets: api.TokensBySet{"refused": {"x"}}})
	if api.CodeOf(err) != api.Unavailable || !strings.Contains(err.Error(), "nothing was written") {
		t.Errorf("a write gives %v", err)
	}
	p.run("drop", "dropped")
	if log := p.latestLog(); !strings.Contains(log, "the disk is getting full") || !strings.Contains(log, "refuses writes") {
		t.Errorf("the log lacks a warning: %s", log)
	}
	wantCounts(p.shell, 1, "kept", "late")

	t.Log("a node starts and reads with no room at all")
	stopCleanly(p)
	leaveFree(p, 0)
	p.start()
	p.await("/healthz")
	if !wantListOrRefusal(p, []string{"kept", "late"}) {
		t.Error("it refuses to read")
	}

	leaveFree(p, 50)
	if p.hasEnded() { // Raft may have needed room.
		p.kill()
		site{p}.start()
	}
	addToEach(p, []string{"resumed"})
	awaitWarnings(p)
	wantCounts(p.shell, 1, "kept", "late", "resumed")
}

func TestWhenAMajorityOfTheDisksIsFullTheOtherNodeRefusesWritesToo(t *testing.T) {
	t.Parallel()
	if !isolated(t) {
		return
	}
	nodes := newSite(t, 3)
	for _, p := range nodes {
		mountSmallDisk(p)
	}
	nodes.start()
	roomy := nodes[0]
	add := func(set string, ack api.Consistency) error {
		_, err := roomy.client().Add(t.Context(), api.AddRequest{Sets: api.TokensBySet{set: {"x"}}, Policy: api.Policy{Ack: ack}})
		return err
	}
	isRefused := func() error {
		if err := add("kept", api.Quorum); api.CodeOf(err) != api.Unavailable || !strings.Contains(err.Error(), "nothing was written") {
			return fmt.Errorf("a write gives the error %q", fmt.Sprint(err))
		}
		return nil
	}
	wantSuccess(t, add("kept", api.Quorum))

	leaveFree(nodes[1], 5)
	leaveFree(nodes[2], 5)
	eventually(t, isRefused)
	if err := add("refused", api.Quorum); err == nil || must(roomy.client().Status(t.Context())).Sets != 1 {
		t.Errorf("a write that gave the error %v has made its set", err)
	}
	wantSuccess(t, add("kept", api.Local))

	leaveFree(nodes[1], 50)
	eventually(t, func() error { return add("resumed", api.Quorum) })

	t.Log("a voter that is down has no room to offer either")
	nodes[1].kill()
	eventually(t, isRefused)
}
