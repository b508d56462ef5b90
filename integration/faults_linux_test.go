package integration

import (
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

var (
	faultRounds = flag.Int("rounds", 1, "how often the fault suite goes through its faults")
	faultName   = flag.String("fault", "", "go through just the faults whose names have this `text`")
	faultSeed   = flag.Uint64("seed", 1, "the seed of the faults' order and of their victims")
)

// Each fault gets a node to strike, unless it strikes all. It ends with every node started and every link healed.
var faults = []struct {
	name   string
	inject func(*chaos, *process)
}{
	{"kill -9", (*chaos).killOne},
	{"kill -9 of all", (*chaos).killAll},
	{"a power cut", (*chaos).cutPowerOfOne},
	{"a power cut of all", (*chaos).cutPowerOfAll},
	{"a clean stop", (*chaos).stopCleanly},
	{"a pause", (*chaos).pause},
	{"a partition", (*chaos).partition},
	{"a node that cannot call", (*chaos).blockCallsFrom},
	{"a node that cannot be called", (*chaos).blockCallsTo},
	{"packet loss", (*chaos).losePackets},
	{"a full disk", (*chaos).fillDisk},
	{"a damaged byte", (*chaos).damageOne},
	{"a damaged byte in a majority's only copy", (*chaos).damageTheOnlyCopyInAMajority},
	{"a wiped node", func(c *chaos, p *process) { c.replace(p, 1) }},
	{"repeated wipes", func(c *chaos, p *process) { c.replace(p, 2+c.IntN(2)) }},
	{"a new address", (*chaos).move},
	{"growth to five and back", (*chaos).growAndShrink},
}

func TestPromisesHoldThroughFaults(t *testing.T) {
	t.Parallel()
	if !isolated(t) {
		return
	}
	c := newChaos(t)
	began := time.Now()
	count := 0
	defer func() {
		t.Logf("went through %d faults in %v, with seed %d", count, time.Since(began).Round(time.Second), *faultSeed)
	}()
	for range *faultRounds {
		for _, i := range c.Perm(len(faults)) {
			if !strings.Contains(faults[i].name, *faultName) {
				continue
			}
			count++
			t.Logf("fault %d, %.1f s in: %s", count, time.Since(began).Seconds(), faults[i].name)
			faults[i].inject(c, c.victim())
			c.awaitRecovery()
			if t.Failed() {
				return
			}
		}
	}
	if count == 0 {
		t.Fatalf("no fault has %q in its name", *faultName)
	}
	c.finish(c.site.awaitAgreement)
}

// Gossip gives a member up after 30 seconds. This partition lasts more than twice as long.
func TestALongPartitionHealsByItself(t *testing.T) {
	t.Parallel()
	if !isolated(t) {
		return
	}
	c := newChaos(t)
	c.awaitEveryKind() // A node that is cut off holds the workers up, and the rare kinds might not come.
	c.isolate(c.victim())
	c.stop()
	time.Sleep(65 * time.Second)
	c.heal()
	c.finish(c.site.awaitAgreement)
}

// A mutation is a bug that is put into hllmesh on purpose: one piece of text in a file, in place of another.
type mutation struct{ name, file, right, wrong string }

var mutations = []mutation{
	{
		name:  "a write that waits for no majority",
		file:  "gossip/writes.go",
		right: "err := r.withMajority(ctx, allVoters, func(",
		wrong: "err := func(ctx context.Context, work nodeWork) error { return work(ctx, r.id) }(ctx, func(",
	},
	{
		name:  "a write that waits for no sync",
		file:  "node/internal/store/journal.go",
		right: "err = syncData(j.file)",
		wrong: "err = nil",
	},
}

// build returns the path of an hllmesh that has the bug.
func (m mutation) build(t *testing.T) string {
	t.Helper()
	path := filepath.Join(checkout, m.file)
	source, err := os.ReadFile(path)
	if err != nil {
		t.Fatalf("the mutation is out of date: %v", err)
	}
	if !strings.Contains(string(source), m.right) {
		t.Fatalf("the mutation is out of date: %s does not have the text %q", m.file, m.right)
	}

	mutant := writeLines(t, "mutant.go", []string{strings.Replace(string(source), m.right, m.wrong, 1)})
	built, err := build(checkout, t.TempDir(), "-overlay", writeOverlay(t, path, mutant))
	wantSuccess(t, err)
	return built
}

// The test runs itself again in namespaces, with each mutant as the binary. Each such run must report a broken promise.
func TestTheFaultSuiteCanFail(t *testing.T) {
	t.Parallel()
	needsProcesses(t)
	isChild := os.Getenv(binaryVariable) != ""
	if isChild && isolated(t) {
		exposeMutant(t)
		return
	}
	for _, m := range mutations {
		t.Run(m.name, func(t *testing.T) {
			output, err := runIsolated(t, "TestTheFaultSuiteCanFail", m.build(t))
			if err == nil || !strings.Contains(output, brokenPromise) {
				t.Errorf("it goes unnoticed:\n%s", output)
			}
		})
	}
}

// exposeMutant injects a fault for each mutation: a power cut for the missing sync, and a partition for the majority.
func exposeMutant(t *testing.T) {
	c := newChaos(t)
	c.cutPower(c.site)
	c.site.start()
	if !t.Failed() {
		c.partition(c.site[0])
	}
	// The final check is slow, and is needed only if no promise is seen to be broken yet.
	if !t.Failed() {
		c.finish(c.site.awaitAgreement)
	}
}
