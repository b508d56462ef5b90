package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"sync"
	"time"
)

// firstPort is the first port of loopback that the servers take.
const firstPort = 29_400

func loopback(port int) string { return fmt.Sprint("127.0.0.1:", port) }

// A runner runs the programs of the comparisons, in a temporary directory.
type runner struct {
	ctx context.Context
	dir string
	// binary and idFile make their files when first called, and return the paths.
	binary, idFile func() string
	// servers are those of the present comparison.
	servers []*exec.Cmd
	// setsAdded numbers the sets of addToSite, so that each is new.
	setsAdded int
}

func newRunner(ctx context.Context) *runner {
	r := &runner{ctx: ctx, dir: must(os.MkdirTemp("", "hllmesh-bench-"))}
	r.binary = sync.OnceValue(r.build)
	r.idFile = sync.OnceValue(r.writeIDs)
	return r
}

func (r *runner) close() {
	r.stopServers()
	check(os.RemoveAll(r.dir))
}

// comparisons returns the comparisons that run other programs.
func (r *runner) comparisons() []comparison {
	countLines := func() float64 { return r.timed("wc", "-l", r.idFile()) }
	return []comparison{
		{"AND-and-count kernel", "ours in pure Go", r.kernel("avx512|avx2"), r.kernel("go")},
		{"`sketch` of 20M lines", "`wc -l`", r.sketch, countLines},
		{"`add` of them to three nodes", "our `sketch`", r.addToSite, r.sketch},
	}
}

// run returns the output of a program, which must succeed.
func (r *runner) run(program string, args ...string) string {
	out, err := exec.CommandContext(r.ctx, program, args...).CombinedOutput()
	if err != nil {
		check(fmt.Errorf("%s %v: %w\n%s", program, args, err, out))
	}
	return string(out)
}

// timed returns the seconds that a program takes.
func (r *runner) timed(program string, args ...string) float64 {
	began := time.Now()
	r.run(program, args...)
	return time.Since(began).Seconds()
}

// serve starts a program, and waits until it listens on a port.
func (r *runner) serve(port int, program string, args ...string) {
	// The port must be free, or the load would go to someone else's server.
	listener := must(new(net.ListenConfig).Listen(r.ctx, "tcp", loopback(port)))
	check(listener.Close())

	server := exec.CommandContext(r.ctx, program, args...)
	server.Dir = must(os.MkdirTemp(r.dir, "server"))
	server.Env = append(os.Environ(), "HLLMESH_SECRET=the secret of a benchmark", "HLLMESH_TOKEN=")
	check(server.Start())
	r.servers = append(r.servers, server)
	r.await(func() bool {
		conn, err := new(net.Dialer).DialContext(r.ctx, "tcp", loopback(port))
		return err == nil && conn.Close() == nil
	})
}

// await waits for up to a minute until a condition holds.
func (r *runner) await(holds func() bool) {
	deadline := time.Now().Add(time.Minute)
	for !holds() {
		if time.Now().After(deadline) {
			check(errors.New("the servers were not ready after a minute"))
		}
		time.Sleep(20 * time.Millisecond)
	}
}

func (r *runner) stopServers() {
	for _, server := range r.servers {
		_ = server.Process.Kill() // It may have ended by itself.
		_ = server.Wait()
	}
	r.servers = nil
}

// build compiles the hllmesh of this checkout.
func (r *runner) build() string {
	path := filepath.Join(r.dir, "hllmesh")
	r.run("go", "build", "-C", "../..", "-o", path, "./cmd/hllmesh")
	return path
}

// writeIDs writes 20 million distinct lines. It syncs them, so that the disk is idle during the trials.
func (r *runner) writeIDs() string {
	const scrambler = 0x9e3779b97f4a7c15 // It is odd, so no two products are equal.
	file := must(os.Create(filepath.Join(r.dir, "ids.txt")))
	out := bufio.NewWriter(file)
	for i := range uint64(20_000_000) {
		fmt.Fprintf(out, "%016x\n", i*scrambler)
	}
	check(out.Flush())
	check(file.Sync())
	check(file.Close())
	return file.Name()
}

// sketch is the trial of making a bundle from the file of ids.
func (r *runner) sketch() float64 {
	return r.timed(r.binary(), "sketch", r.idFile(), "-o", filepath.Join(r.dir, "ids.hll"))
}

// addToSite is the trial of adding the file of ids to a new set, at a site of three that it starts when first called.
func (r *runner) addToSite() float64 {
	if r.servers == nil {
		r.startSite(leader)
	}

	r.setsAdded++
	return r.timed(r.binary(), "add", r.idFile(), "--addr", loopback(firstPort), "--set", fmt.Sprint("ids", r.setsAdded))
}

// kernel returns a trial of the AND-and-count kernel. The pattern names some
// of its implementations, and the first that this processor has is timed.
func (r *runner) kernel(pattern string) trial {
	return func() float64 {
		output := r.run("go", "test", "-C", "../..", "./hllset/internal/kernel",
			"-run", "^$", "-bench", "AndCount/^("+pattern+")$", "-benchtime", "200ms")
		return figure(output, `([\d.]+) ns/op`) / 1e9
	}
}

// figure returns the number that a pattern's first group finds in a program's output.
func figure(output, pattern string) float64 {
	found := regexp.MustCompile(pattern).FindStringSubmatch(output)
	if found == nil {
		check(fmt.Errorf("no figure is in: %s", output))
	}
	return must(strconv.ParseFloat(found[1], 64))
}
