package integration

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/hllmesh/hllmesh/integration/outside"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/client"
)

const testSecret = "the secret of a test's site"

// freeAddress returns the first of four free ports, from a range that only this package uses.
func freeAddress(t testing.TB) string {
	t.Helper()
	return outside.FreeAddress(t, 30_000, 690)
}

// A process is one node. Its shell talks to it.
type process struct {
	shell
	// addr is the address of its API, dir its data directory, and log the file that takes its output.
	addr, dir, log string
	// flags are given to `hllmesh serve`.
	flags []string
	// cmd is nil while the node is known to be down.
	cmd        *exec.Cmd
	attributes *syscall.SysProcAttr
	// logStart is the length that the log had at the latest start.
	logStart int64
}

// newProcess returns a node that is not yet started. It is killed when the test ends.
func newProcess(t testing.TB, flags ...string) *process {
	t.Helper()
	needsProcesses(t)
	home := t.TempDir()
	p := &process{
		addr:  freeAddress(t),
		dir:   filepath.Join(home, "data"),
		log:   filepath.Join(home, "log"),
		flags: flags,
	}
	p.shell = shell{t: t}.with("HLLMESH_ADDR="+p.addr, "HLLMESH_SECRET="+testSecret)
	t.Cleanup(func() {
		p.kill()
		p.reviewLog()
	})
	return p
}

// reviewLog fails the test if the node has logged a data race, and shows the end of the log if the test has failed.
func (p *process) reviewLog() {
	log, _ := os.ReadFile(p.log) // A node that was never started has none.
	// The race detector only writes to the log, since a node that is killed has no exit status of its own.
	if at := bytes.Index(log, []byte("WARNING: DATA RACE")); at >= 0 {
		p.t.Errorf("the log of %s shows a data race:\n%s", p.addr, log[at:min(len(log), at+8000)])
	}
	if p.t.Failed() {
		p.t.Logf("the log of %s ends:\n%s", p.addr, log[max(0, len(log)-4000):])
	}
}

// start starts the node from this checkout's binary, and does not wait for it.
func (p *process) start() {
	p.t.Helper()
	p.startBinary(binary)
}

func (p *process) startBinary(path string) {
	p.t.Helper()
	log := must(os.OpenFile(p.log, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600))
	defer log.Close()
	p.logStart = must(log.Stat()).Size()

	args := append([]string{"serve", "--data", p.dir, "--bind", p.addr}, p.flags...)
	p.cmd = p.command(context.Background(), args...)
	p.cmd.Path = path
	p.cmd.Stdout = log
	p.cmd.Stderr = log
	p.cmd.SysProcAttr = p.attributes
	wantSuccess(p.t, p.cmd.Start())
}

// kill is kill -9.
func (p *process) kill() {
	if p.cmd != nil {
		_ = p.cmd.Process.Kill() // it may have ended by itself
		_ = p.cmd.Wait()
		p.cmd = nil
	}
}

// latestLog returns what the node has logged since it was last started.
func (p *process) latestLog() string {
	return string(must(os.ReadFile(p.log))[p.logStart:])
}

// peakMemory returns the most bytes that the process has had resident.
func (p *process) peakMemory() int {
	p.t.Helper()
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.cmd.Process.Pid))
	if err != nil {
		outside.Missing(p.t, "this system does not tell a process's memory in /proc")
	}
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	return must(strconv.Atoi(strings.Fields(rest)[0])) << 10
}

// await waits until the node answers a GET of a path with 200.
func (p *process) await(path string) {
	p.t.Helper()
	eventually(p.t, func() error { return p.probe(path) })
}

// probe sends a GET of a path, and returns an error unless the answer is 200.
func (p *process) probe(path string) error {
	request := must(http.NewRequestWithContext(p.t.Context(), http.MethodGet, "http://"+p.addr+path, nil))
	resp, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		body, _ := io.ReadAll(resp.Body)
		return fmt.Errorf("%s%s answers %s: %s", p.addr, path, resp.Status, body)
	}
	return nil
}

// A site is the nodes of one cluster.
type site []*process

// newSite returns nodes that form a site once they are started.
func newSite(t testing.TB, size int) site {
	t.Helper()
	s := make(site, size)
	for i := range s {
		s[i] = newProcess(t)
	}
	for _, p := range s {
		if size > 1 {
			p.flags = []string{"--join", s.addresses(), "--expect", fmt.Sprint(size)}
		} else {
			// With a secret, a lone node would wait for a site that it may have been part of.
			p.shell = p.with("HLLMESH_SECRET=")
		}
	}
	return s
}

// startSite starts a new site, and waits until each node is ready.
func startSite(t testing.TB, size int) site {
	t.Helper()
	s := newSite(t, size)
	s.start()
	return s
}

// addresses returns the nodes' addresses as --join takes them.
func (s site) addresses() string {
	var all []string
	for _, p := range s {
		all = append(all, p.addr)
	}
	return strings.Join(all, ",")
}

// start starts the nodes, and waits until each is ready.
func (s site) start() {
	for _, p := range s {
		p.start()
	}
	for _, p := range s {
		p.await("/readyz")
	}
}

func (s site) kill() {
	for _, p := range s {
		p.kill()
	}
}

// leaderFirst returns the nodes with the leader in front.
func (s site) leaderFirst() site {
	var leader string
	eventually(s[0].t, func() error {
		status := ask[api.Status](s[0].shell, "status")
		at := slices.IndexFunc(status.Members, func(m api.Member) bool { return m.ID == status.Leader })
		if at < 0 {
			return fmt.Errorf("no leader: %+v", status)
		}
		leader = status.Members[at].Address
		return nil
	})
	at := slices.IndexFunc(s, func(p *process) bool { return p.addr == leader })
	return slices.Concat(s[at:], s[:at])
}

// awaitAgreement waits until the site is just these nodes, and they hold the same.
// Status reads no set, so it repairs nothing.
func (s site) awaitAgreement() {
	s[0].t.Helper()
	eventually(s[0].t, s.checkAgreement)
}

func (s site) checkAgreement() error {
	var status api.Status
	out, err := s[0].try("status", "--json")
	if err != nil || json.Unmarshal([]byte(out), &status) != nil {
		return fmt.Errorf("status %q: %w", out, err)
	}
	differs := func(m api.Member) bool { return !m.Up || m.Lag > 0 || m.Digest != status.Members[0].Digest }
	if len(status.Members) != len(s) || slices.ContainsFunc(status.Members, differs) {
		return fmt.Errorf("the members differ: %+v", status.Members)
	}
	return nil
}

// pair pairs two sites. The second then knows the first as "us".
func pair(us, them *process, theirName string) {
	us.t.Helper()
	them.run("peer", "accept", "us", us.run("peer", "invite", theirName))
}

// wantTokens checks that a set has every one of some tokens, and no more than chance allows.
func (p *process) wantTokens(set string, tokens []string, flags ...string) {
	p.t.Helper()
	args := append([]string{"triangulate", set, "--candidates", "-"}, flags...)
	r := ask[api.Triangulation](p.piping(tokens), args...)
	// H0 counts the tokens that were found, and H1 the cells that none of them explains.
	if r.H0 != len(tokens) || r.H1 != 0 {
		p.t.Fatalf("%s at %s has %d of %d tokens, and %d cells of others", set, p.addr, r.H0, len(tokens), r.H1)
	}
}

// client returns an HTTP client of this node alone, with no access token.
func (p *process) client() *client.Client {
	c := must(client.New(client.Config{Addresses: []string{p.addr}}))
	p.t.Cleanup(c.Close)
	return c
}
