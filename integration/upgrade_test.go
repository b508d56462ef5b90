//go:build linux

package integration

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/client"
)

// oldCommand is [shell.command] with the binary of the first release.
func oldCommand(ctx context.Context, s shell, args ...string) *exec.Cmd {
	s.t.Helper()
	cmd := s.command(ctx, args...)
	cmd.Path = firstRelease.binary(s.t)
	return cmd
}

// runOld is [shell.run] with the old release. The command is split at its spaces.
func runOld(s shell, command string, more ...string) string {
	s.t.Helper()
	var stderr bytes.Buffer
	cmd := oldCommand(s.t.Context(), s, append(strings.Fields(command), more...)...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		s.t.Fatalf("the old hllmesh %s: %v: %s", command, err, &stderr)
	}
	return strings.TrimSpace(string(out))
}

// startOld is [process.start] with the old release.
func startOld(p *process) {
	p.t.Helper()
	p.startBinary(firstRelease.binary(p.t))
}

// startAllOld is [site.start] with the old release.
func startAllOld(s site) site {
	for _, p := range s {
		startOld(p)
	}
	for _, p := range s {
		p.await("/readyz")
	}
	return s
}

// A levelStatus is the part of a status that tells of versions.
type levelStatus struct {
	Level   int `json:"level"`
	Members []struct {
		Address string `json:"address"`
		Up      bool   `json:"up"`
		Version string `json:"version"`
		Level   int    `json:"level"`
	} `json:"members"`
	Warnings []api.Warning `json:"warnings"`
}

// wantVersions checks what a new node says of its site, in which the given nodes are still old.
func wantVersions(p *process, level int, old site) {
	p.t.Helper()
	status := ask[levelStatus](p.shell, "status")
	mixed := slices.ContainsFunc(status.Warnings, func(w api.Warning) bool { return w.Code == "mixed_versions" })
	right := status.Level == level && mixed == (len(old) > 0)
	for _, m := range status.Members {
		isOld := slices.ContainsFunc(old, func(p *process) bool { return p.addr == m.Address })
		if m.Up && isOld {
			right = right && m.Version == firstRelease.commit && m.Level == 1
		}
		if m.Up && !isOld {
			right = right && m.Version != "" && m.Level == consensus.HighestLevel()
		}
	}
	if !right {
		p.t.Errorf("want level %d and %d old nodes, and got %+v", level, len(old), status)
	}
}

// awaitRise waits until a site of new nodes has raised its level by itself.
func awaitRise(s site) {
	for _, p := range s {
		eventually(p.t, func() error {
			if ask[levelStatus](p.shell, "status").Level == 1 {
				return fmt.Errorf("%s is still at level 1", p.addr)
			}
			return nil
		})
		wantVersions(p, consensus.HighestLevel(), nil)
	}
}

const upgradeAdmin = "the first admin token"

// A steadyWriter writes in rounds while nodes come and go.
// Each write is safe to repeat, and each round has its own sets.
type steadyWriter struct {
	t      *testing.T
	nodes  []string
	redis  []*redis.Client
	rounds atomic.Int64 // How many were acknowledged whole.
}

// retry repeats a write for as long as a restart or an election may take.
func (w *steadyWriter) retry(write func(attempt int) error) {
	var err error
	for attempt := 0; attempt < 200 && w.t.Context().Err() == nil; attempt++ {
		err = write(attempt)
		if err == nil || attempt > 0 && api.CodeOf(err) == api.Exists {
			return
		}
		time.Sleep(100 * time.Millisecond)
	}
	w.t.Errorf("a write failed for good: %v", err)
}

func (w *steadyWriter) writeRound(ctx context.Context) {
	round := int(w.rounds.Load())
	set := fmt.Sprint("live:", round)
	first := round % len(w.nodes) // A client stays with the first node that answers, so each round begins at another.
	c := must(client.New(client.Config{Addresses: slices.Concat(w.nodes[first:], w.nodes[:first]), Token: upgradeAdmin}))
	defer c.Close()
	w.retry(func(int) error {
		_, err := c.Add(ctx, api.AddRequest{Sets: api.TokensBySet{set: {"x"}}})
		return err
	})
	w.retry(func(int) error {
		_, err := c.Snapshot(ctx, api.SnapshotRequest{Set: set, Tag: "first"})
		return err
	})

	commands := []string{
		"PFADD key:# x",
		"EXPIREAT key:# 4000000000",
		"CMS.INITBYDIM copy:# 200 5",
		"CMS.MERGE copy:# 1 source",
	}
	for _, command := range commands {
		words := strings.Fields(strings.ReplaceAll(command, "#", fmt.Sprint(round)))
		w.retry(func(attempt int) error {
			reply := replyAsText(ctx, w.redis[(round+attempt)%len(w.redis)], words)
			if !slices.Contains([]string{"0", "1", "OK", "CMS: key already exists"}, reply) {
				return fmt.Errorf("%s gives %s", words, reply)
			}
			return nil
		})
	}
	w.rounds.Add(1)
}

// during keeps writing during some work, and then until each node has had a whole round.
func (w *steadyWriter) during(work func()) {
	var done atomic.Bool
	var writing sync.WaitGroup
	writing.Go(func() {
		for i := 0; i < 500 && !done.Load(); i++ {
			w.writeRound(w.t.Context())
		}
		for range w.nodes {
			w.writeRound(w.t.Context())
		}
	})
	defer writing.Wait()
	defer done.Store(true)
	work()
}

func (w *steadyWriter) wantNothingLost(s site) {
	var sets []string
	for round := range int(w.rounds.Load()) {
		c := w.redis[round%len(w.redis)]
		wantReply(w.t, c, fmt.Sprint("EXPIRETIME key:", round), "4000000000")
		wantReply(w.t, c, fmt.Sprint("CMS.QUERY copy:", round, " item"), "[7]")
		sets = append(sets, fmt.Sprint("key:", round), fmt.Sprint("live:", round), fmt.Sprint("live:", round, "@first"))
	}
	for _, p := range s {
		wantCounts(p.shell, 1, sets...)
	}
}

// fillOldSite gives a site one of each thing that it stores, and returns a token that may read.
func fillOldSite(p, peer *process) (reader string) {
	runOld(peer.shell, "peer accept us", runOld(p.shell, "peer invite them"))
	runOld(p.shell, "share users --with them --allow overlap")
	runOld(peer.shell, "share theirs --with us --allow overlap")
	runOld(peer.piping(numbered("u", 50, 150)), "add - --set theirs")
	runOld(p.piping(numbered("u", 0, 60)), "add - --set users")
	runOld(p.shell, "snapshot users june")
	runOld(p.piping(numbered("u", 60, 100)), "add - --set users")
	runOld(p.piping(numbered("u", 0, 10)), "add - --set window --keep 3")
	runOld(p.shell, "tick window")
	runOld(p.piping(numbered("u", 5, 30)), "add - --set window")
	runOld(p.piping([]string{"a", "a", "b"}), "add - --set hits --countmin 0.001,0.001")
	return runOld(p.shell, "token create reader")
}

// answersOfFilledSite asks about what fillOldSite stored. The old command line asks, so that the text stays the same.
func answersOfFilledSite(s shell) string {
	return runOld(s, "count users users@june window window@-1") + "\n" + runOld(s, "frequency hits a b")
}

func TestAnOldSiteIsUpgradedUnderWrites(t *testing.T) {
	t.Parallel()
	t.Run("the leader first", func(t *testing.T) { upgradeUnderWrites(t, func(s site) *process { return s[0] }) })
	t.Run("the leader last", func(t *testing.T) { upgradeUnderWrites(t, func(s site) *process { return s[len(s)-1] }) })
}

// upgradeUnderWrites upgrades a site of three. The function next picks the node to
// upgrade from those that are still old, which it is given with the first leader in front.
func upgradeUnderWrites(t *testing.T, next func(old site) *process) {
	t.Parallel()
	s := newSite(t, 3)
	w := &steadyWriter{t: t, nodes: strings.Split(s.addresses(), ",")}
	for _, p := range s {
		address := freeAddress(t)
		p.shell = p.with("HLLMESH_TOKEN="+upgradeAdmin, "HLLMESH_RESP="+address)
		w.redis = append(w.redis, redisClient(t, redis.Options{Addr: address, Password: upgradeAdmin}))
	}
	peer := startAllOld(newSite(t, 1))[0]
	reader := "HLLMESH_TOKEN=" + fillOldSite(startAllOld(s)[0], peer)
	wantReply(t, w.redis[0], "CMS.INITBYDIM source 200 5", "OK")
	wantReply(t, w.redis[1], "CMS.INCRBY source item 7", "[7]")
	answers := answersOfFilledSite(s[0].shell)
	acrossSites := func(p *process) string {
		return runOld(p.shell, "count users&them!theirs") + "\n" + runOld(peer.shell, "count theirs&us!users")
	}
	overlaps := acrossSites(s[0])
	backup := filepath.Join(t.TempDir(), "old.backup")
	runOld(s[0].shell, "backup -o", backup)

	old := s.leaderFirst()
	for range s {
		p := next(old)
		old = slices.DeleteFunc(slices.Clone(old), func(other *process) bool { return other == p })
		w.during(func() { restartCleanly(p) })
		if len(old) > 0 {
			wantVersions(p, 1, old)
		}
		wantSameText(t, "a question between the sites", acrossSites(p), overlaps)
	}
	w.during(func() { awaitRise(s) })

	w.wantNothingLost(s)
	for _, p := range s {
		wantSameText(t, p.addr, answersOfFilledSite(p.with(reader)), answers)
		wantSameText(t, "a question between the sites", acrossSites(p), overlaps)
	}
	wantReply(t, w.redis[1], "CMS.INCRBY source item 1", "[8]")
	runOld(s[0].piping([]string{"x"}), "add - --set late")
	runOld(s[1].shell, "snapshot late first")
	runOld(s[2].shell, "status")
	runOld(s[2].shell, "backup -o", filepath.Join(t.TempDir(), "new.backup"))
	wantCounts(s[2].shell, 1, "late", "late@first")

	restored := newSite(t, 1)
	restored[0].run("restore", backup, "--data", restored[0].dir)
	restored.start()
	wantSameText(t, "the restored site", answersOfFilledSite(restored[0].with(reader)), answers)
}

// commandsForOldNodes has one command on each line. DIR stands for a temporary directory.
const commandsForOldNodes = `ready
	status
	pact a --with them
	create a b --seeds 2
	create b --reset
	add - --set a
	add - --set b --ack local
	add - --set hits --countmin 0.001,0.001 --bloom 100,0.01 --minhash 64 --ttl 1h
	add - --set window --keep 3
	tick window
	steer window --min-keep 2 --dry-run
	steering window
	history window
	snapshot a first --keep 2
	snapshots a
	delta a@first a
	snapshot a first --drop
	expire a 1h
	expire a never
	union both a b
	define view a&b
	count view a|b --read local
	compare a b
	overlap a b
	venn a b
	similar a
	lattice
	list
	describe
	contains hits x
	frequency hits x
	triangulate a --candidates -
	remove - --set b
	fold both -p 10
	drop both
	export window -o DIR/window.hll
	import DIR/window.hll
	outline -o DIR/outline.json
	backup -o DIR/backup
	seeds rotate hits
	seeds status
	seeds abort
	share a --with them --allow overlap --epsilon 2
	budget them --limit 8
	count a&them!theirs
	peer list
	audit
	unshare a --with them
	peer remove them`

func TestTheNewCommandLineWorksAgainstOldNodes(t *testing.T) {
	t.Parallel()
	p := startAllOld(newSite(t, 1))[0]
	peer := startAllOld(newSite(t, 1))[0]
	pair(p, peer, "them")
	peer.run("share", "*", "--with", "us", "--allow", "overlap,outline")
	peer.piping([]string{"x"}).run("add", "-", "--set", "theirs")
	commands := strings.ReplaceAll(commandsForOldNodes, "DIR", t.TempDir())
	for command := range strings.Lines(commands) {
		p.piping([]string{"x"}).run(strings.Fields(command)...)
	}
	admin := p.with("HLLMESH_TOKEN=" + p.run("token", "create", "root", "--role", "admin"))
	admin.run("token", "create", "loader", "--role", "write", "--pattern", "a*", "--read-seeds")
	admin.run("token", "list")
	admin.run("token", "revoke", "loader")
	wantCounts(admin, 1, "a", "hits", "window")
	wantCounts(admin, 0, "b")
}

// wantOldReleaseToRefuse checks that the old release does not serve from the directory of a stopped node.
func wantOldReleaseToRefuse(p *process) {
	p.t.Helper()
	startOld(p)
	if servesOrEnds(p, "/healthz") {
		p.t.Error("the old release serves from a directory that the new one has opened")
		p.kill()
		return
	}
	wantNodeToRefuse(p, "needs a newer hllmesh")
	if strings.Contains(p.latestLog(), damageRemedy) {
		p.t.Errorf("the old release advises to empty the directory: %s", p.latestLog())
	}
}

func TestAMixedSiteHasAWayBack(t *testing.T) {
	t.Parallel()
	s := startAllOld(newSite(t, 3)).leaderFirst()
	restartCleanly(s[1])
	restartCleanly(s[2])
	// A new node now takes the lead. It must not raise the level while the old one is merely down.
	stopCleanly(s[0])
	addWithRetries(s[1], "users")
	s[2].run("snapshot", "users", "first")
	startAllOld(s[:1])
	wantVersions(s[1], 1, s[:1])
	backup := filepath.Join(t.TempDir(), "mixed.backup")
	s[1].run("backup", "-o", backup)

	for _, p := range s[1:] {
		id := idOfNode(p)
		stopCleanly(p)
		wantOldReleaseToRefuse(p)
		runOld(s[0].shell, "node remove", id)
		check(os.RemoveAll(p.dir))
		startAllOld(site{p})
		s.awaitAgreement()
		wantCounts(p.shell, 1, "users", "users@first")
	}

	restored := newSite(t, 1)
	runOld(restored[0].shell, "restore", backup, "--data", restored[0].dir)
	wantCounts(startAllOld(restored)[0].shell, 1, "users", "users@first")
}

func TestTheOldReleaseKeepsOutOfASiteThatHasRisen(t *testing.T) {
	t.Parallel()
	s := startAllOld(site{newProcess(t)})
	p := s[0]
	addWithRetries(p, "users")
	restartCleanly(p)
	awaitRise(s)
	backup := filepath.Join(t.TempDir(), "new.backup")
	p.run("backup", "-o", backup)
	output, err := oldCommand(t.Context(), p.shell, "restore", backup, "--data", t.TempDir()).CombinedOutput()
	t.Run("its backup", func(t *testing.T) { wantRefusalToRun(t, err, string(output), "newer hllmesh") })

	stopCleanly(p)
	wantOldReleaseToRefuse(p)
	s.start()
	wantCounts(p.shell, 1, "users")

	stranger := newProcess(t, "--join", p.addr)
	startOld(stranger)
	servesOrEnds(stranger, "/healthz")
	changeCatalogFor(p, 4*time.Second) // A node that is welcome joins in less.
	wantVoters(p, idOfNode(p))
	if answersOK(stranger, "/readyz") {
		t.Error("an old node says that it is ready")
	}
	stranger.kill()
	p.run("create", "later")
}
