package integration

import (
	"encoding/json"
	"flag"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/hllmesh/hllmesh/node/api"
)

var (
	faultRounds = flag.Int("rounds", 1, "how often the fault suite goes through its faults")
	faultName   = flag.String("fault", "", "go through just the faults whose names have this `text`")
	faultSeed   = flag.Uint64("seed", 1, "the seed of the faults' order and of their victims")
)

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
		c.use(c.addressOf(p))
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
			c.checkLatest(strings.Split(c.site.addresses(), ",")...)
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
			source, err := os.ReadFile(path)
			if err != nil {
				t.Fatalf("the mutation is out of date: %v", err)
			}
			if !strings.Contains(string(source), mutation.right) {
				t.Fatalf("the mutation is out of date: %s does not have the text %q", mutation.file, mutation.right)
			}
			mutant := writeLines(t, "mutant.go", []string{strings.Replace(string(source), mutation.right, mutation.wrong, 1)})
			overlay := writeLines(t, "overlay.json", []string{string(must(json.Marshal(map[string]map[string]string{"Replace": {path: mutant}})))})
			if out, err := runIsolated(t, "TestTheFaultSuiteCanFail", must(build(dir, "-overlay", overlay))); err == nil || !strings.Contains(out, brokenPromise) {
				t.Errorf("it goes unnoticed:\n%s", out)
			}
		})
	}
}
