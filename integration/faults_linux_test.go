package integration

import (
	"encoding/json"
	"flag"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/hllmesh/hllmesh/integration/outside"
	"github.com/hllmesh/hllmesh/node/api"
)

var (
	faultRounds = flag.Int("rounds", 1, "how often the fault suite goes through its faults")
	faultName   = flag.String("fault", "", "go through just the faults whose names have this `text`")
	faultSeed   = flag.Uint64("seed", 1, "the seed of the faults' order and of their victims")
)

// isolated reports whether a test runs in network and mount namespaces of its own. If not, it runs it again in such.
func isolated(t *testing.T) bool {
	t.Helper()
	if os.Getenv(binaryVariable) != "" {
		script(t, "", "ip link set lo up")
		return true
	}
	if out, err := runIsolated(t, t.Name(), binary); err != nil {
		t.Errorf("%v\n%s", err, out)
	} else {
		t.Log(out)
	}
	return false
}

func runIsolated(t *testing.T, test, binary string) (string, error) {
	t.Helper()
	for _, program := range []string{"nft", "ip", "mkfs.ext4", "mount", "unshare"} {
		outside.Program(t, program)
	}
	if _, err := os.Stat("/dev/loop-control"); err != nil || exec.CommandContext(t.Context(), "unshare", "--net", "--mount", "nft", "list", "ruleset").Run() != nil {
		outside.Missing(t, "faults need root, for namespaces and loop devices of their own")
	}
	cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.v", "-test.run=^"+test+"$", fmt.Sprint("-rounds=", *faultRounds), fmt.Sprint("-seed=", *faultSeed), "-fault="+*faultName)
	cmd.Env, cmd.SysProcAttr = append(os.Environ(), binaryVariable+"="+binary), &syscall.SysProcAttr{Unshareflags: syscall.CLONE_NEWNET | syscall.CLONE_NEWNS}
	out, err := cmd.CombinedOutput()
	return string(out), err
}

// A chaos is a site under load, whose nodes each have a file system of their own. Each
// runs in a group of its own too, by which the firewall tells its packets.
type chaos struct {
	t *testing.T
	*rand.Rand
	*workload
	site   site
	images string
}

func newChaos(t *testing.T) *chaos {
	c := &chaos{t: t, Rand: rand.New(rand.NewPCG(*faultSeed, 0)), site: newSite(t, 3), images: t.TempDir()}
	for _, p := range c.site {
		c.equip(p)
	}
	c.site.start()
	c.workload = startWorkload(t, *faultSeed, "", strings.Split(c.site.addresses(), ",")...)
	c.progress()
	return c
}

func port(p *process) int {
	_, text, _ := net.SplitHostPort(p.addr)
	return must(strconv.Atoi(text))
}

func (p *process) hasEnded() bool {
	var info unix.Siginfo
	check(unix.Waitid(unix.P_PID, p.cmd.Process.Pid, &info, unix.WEXITED|unix.WNOHANG|unix.WNOWAIT, nil))
	return info.Signo != 0
}

func (c *chaos) equip(p *process) {
	p.attributes = &syscall.SysProcAttr{Credential: &syscall.Credential{Gid: uint32(port(p))}, Pdeathsig: syscall.SIGKILL}
	script(c.t, c.images, fmt.Sprintf("mkdir %s; truncate -s 0 %d; truncate -s 400M %[2]d; mkfs.ext4 -qF -m 0 %[2]d; mount -o loop %[2]d %[1]s", p.dir, port(p)))
	c.t.Cleanup(func() { p.kill(); check(unix.Unmount(p.dir, unix.MNT_DETACH)) })
}

// victim returns the leader one time in two.
func (c *chaos) victim() *process {
	return c.site.leaderFirst()[max(0, c.IntN(2*len(c.site)-2)+2-len(c.site))]
}

func (c *chaos) others(p *process) site {
	return slices.DeleteFunc(slices.Clone(c.site), func(other *process) bool { return other == p })
}

// drop loses a percentage of what some nodes send to the ports of others, but for the API's.
func (c *chaos) drop(from, to site, percent int) {
	rules := "add table inet faults; add chain inet faults out { type filter hook output priority 0; };"
	for _, a := range from {
		for _, b := range to {
			rules += fmt.Sprintf("add rule inet faults out meta skgid %d th dport %d-%d numgen random mod 101 <= %d drop;", port(a), port(b)+1, port(b)+3, percent)
		}
	}
	script(c.t, "", "nft '"+rules+"'")
}

func (c *chaos) heal() { script(c.t, "", "nft flush ruleset") }

func (c *chaos) isolate(p *process) {
	c.drop(site{p}, c.others(p), 100)
	c.drop(c.others(p), site{p}, 100)
	c.checkMinority(p.addr)
	c.progress()
}

// cutPower drops all that the nodes have not synced, as their file systems do when told to go down without a flush.
func (c *chaos) cutPower(s site) {
	const shutDown, noLogFlush = 0x8004587d, 2
	for _, p := range s {
		dir := must(os.Open(p.dir))
		check(unix.IoctlSetPointerInt(int(dir.Fd()), shutDown, noLogFlush))
		check(dir.Close())
	}
	s.kill()
	for _, p := range s {
		// A process that another goroutine is starting may hold the directory for a moment.
		eventually(c.t, func() error { return unix.Unmount(p.dir, 0) })
		script(c.t, c.images, fmt.Sprintf("mount -o loop %d %s", port(p), p.dir))
	}
}

func (c *chaos) join() {
	p := newProcess(c.t, "--join", c.site.addresses())
	c.equip(p)
	site{p}.start()
	c.site = append(c.site, p)
	c.use(p.addr)
}

func (c *chaos) remove(id string, rest site) {
	eventually(c.t, func() error {
		_, err := rest[0].try("node", "remove", id)
		return err
	})
}

var faults = []struct {
	name   string
	befall func(*chaos, *process)
}{
	{"kill -9", func(c *chaos, p *process) { p.kill(); c.progress(); p.start() }},
	{"kill -9 of all", func(c *chaos, _ *process) { c.site.kill(); c.site.start() }},
	{"a power cut", func(c *chaos, p *process) { c.cutPower(site{p}); c.progress(); p.start() }},
	{"a power cut of all", func(c *chaos, _ *process) { c.cutPower(c.site); c.site.start() }},
	{"a clean stop", func(c *chaos, p *process) {
		if check(p.cmd.Process.Signal(syscall.SIGTERM)); p.cmd.Wait() != nil {
			c.t.Errorf("a node that is told to stop ends with %v", p.cmd.ProcessState)
		}
		c.progress()
		p.start()
	}},
	{"a pause", func(c *chaos, p *process) {
		check(p.cmd.Process.Signal(syscall.SIGSTOP))
		c.progress()
		check(p.cmd.Process.Signal(syscall.SIGCONT))
	}},
	{"a partition", func(c *chaos, p *process) { c.isolate(p); c.heal() }},
	{"a node that cannot call", func(c *chaos, p *process) { c.drop(site{p}, c.others(p), 100); c.progress(); c.heal() }},
	{"a node that cannot be called", func(c *chaos, p *process) { c.drop(c.others(p), site{p}, 100); c.progress(); c.heal() }},
	{"packet loss", func(c *chaos, _ *process) { c.drop(c.site, c.site, 15); c.progress(); c.progress(); c.heal() }},
	{"a full disk", func(c *chaos, p *process) {
		script(c.t, p.dir, "fallocate -l 400M filler 2>/dev/null || true; cat /dev/zero >>filler 2>/dev/null || true")
		c.progress()
		p.kill() // so that it needs a new file
		p.start()
		c.progress()
		check(os.Remove(filepath.Join(p.dir, "filler")))
		eventually(c.t, func() error {
			_, err := p.try("ready")
			if err != nil && p.hasEnded() { // as one does that cannot store its catalog, for its supervisor to start again
				p.kill()
				p.start()
			}
			return err
		})
	}},
	{"a wiped node", func(c *chaos, p *process) {
		id := ask[api.Status](p.shell, "status").Node
		c.lose(p.addr)
		p.kill()
		script(c.t, p.dir, "rm -r -- *")
		site{p}.start()
		c.use(p.addr)
		c.remove(id, c.others(p))
	}},
	{"growth to five and back", func(c *chaos, _ *process) {
		c.join()
		c.join()
		for range 2 {
			c.progress()
			p := c.victim()
			c.lose(p.addr)
			c.remove(ask[api.Status](p.shell, "status").Node, c.others(p))
			p.kill()
			c.site = c.others(p)
		}
		for _, p := range c.site {
			p.flags = []string{"--join", c.site.addresses()}
		}
	}},
}

func TestPromisesHoldThroughFaults(t *testing.T) {
	if t.Parallel(); !isolated(t) {
		return
	}
	c := newChaos(t)
	for range *faultRounds {
		for _, i := range c.Perm(len(faults)) {
			if !strings.Contains(faults[i].name, *faultName) {
				continue
			}
			t.Log(faults[i].name)
			faults[i].befall(c, c.victim())
			for _, p := range c.site {
				p.await("/readyz")
			}
			c.progress()
			if t.Failed() {
				return
			}
		}
	}
	c.finish(c.site.awaitAgreement)
}

// Gossip gives a member up after 30 seconds.
func TestALongPartitionHealsByItself(t *testing.T) {
	if t.Parallel(); !isolated(t) {
		return
	}
	c := newChaos(t)
	c.isolate(c.victim())
	c.stop()
	time.Sleep(65 * time.Second)
	c.heal()
	c.finish(c.site.awaitAgreement)
}

func TestTheFaultSuiteCanFail(t *testing.T) {
	if t.Parallel(); os.Getenv(binaryVariable) != "" && isolated(t) {
		c := newChaos(t)
		c.cutPower(c.site)
		if c.site.start(); !t.Failed() {
			c.isolate(c.site[0])
			c.heal()
		}
		c.finish(c.site.awaitAgreement)
		return
	}
	for name, mutation := range map[string]struct{ file, right, wrong string }{
		"a write that waits for no majority": {"gossip/replica.go", "err = r.writeToMajority(ctx, entries)", "err = r.WriteLocal(entries)"},
		"a write that waits for no sync":     {"node/internal/store/journal.go", "err = syncData(j.file)", "err = nil"},
	} {
		t.Run(name, func(t *testing.T) {
			dir, path := t.TempDir(), must(filepath.Abs("../"+mutation.file))
			mutant := writeLines(t, "mutant.go", []string{strings.Replace(string(must(os.ReadFile(path))), mutation.right, mutation.wrong, 1)})
			overlay := writeLines(t, "overlay.json", []string{string(must(json.Marshal(map[string]map[string]string{"Replace": {path: mutant}})))})
			if out, err := runIsolated(t, "TestTheFaultSuiteCanFail", must(build(dir, "-overlay", overlay))); err == nil || !strings.Contains(out, brokenPromise) {
				t.Errorf("it goes unnoticed:\n%s", out)
			}
		})
	}
}
