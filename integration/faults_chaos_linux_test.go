package integration

import (
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"slices"
	"strconv"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

// chaosToken is the first admin token of a site under faults.
const chaosToken = "the admin token of a site under faults"

// A chaos is a site under load, whose nodes each have a file system of their own. Each
// runs in a group of its own too, by which the firewall tells its packets.
type chaos struct {
	t *testing.T
	*rand.Rand
	*workload
	site   site
	images string
	// redisAddresses has the address at which each node speaks the Redis protocol.
	redisAddresses map[*process]string
}

func newChaos(t *testing.T) *chaos {
	c := &chaos{
		t:              t,
		Rand:           rand.New(rand.NewPCG(*faultSeed, 0)),
		site:           newSite(t, 3),
		images:         t.TempDir(),
		redisAddresses: make(map[*process]string),
	}
	var nodes []workloadAddress
	for _, p := range c.site {
		c.equip(p)
		nodes = append(nodes, c.addressOf(p))
	}
	c.site.start()
	c.workload = startWorkload(t, *faultSeed, chaosToken, nodes...)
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

func (c *chaos) addressOf(p *process) workloadAddress {
	return workloadAddress{http: p.addr, redis: c.redisAddresses[p]}
}

// equip gives a node its Redis port, the admin token, its group and its file system.
func (c *chaos) equip(p *process) {
	c.redisAddresses[p] = freeAddress(c.t)
	p.shell = p.with("HLLMESH_RESP="+c.redisAddresses[p], "HLLMESH_TOKEN="+chaosToken)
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
	c.checkMinority(p.addr, func() {
		c.drop(site{p}, c.others(p), 100)
		c.drop(c.others(p), site{p}, 100)
	})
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
	c.use(c.addressOf(p))
}

func (c *chaos) remove(id string, rest site) {
	eventually(c.t, func() error {
		_, err := rest[0].try("node", "remove", id)
		return err
	})
}
