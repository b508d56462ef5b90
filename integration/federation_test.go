package integration

import (
	"compress/gzip"
	"encoding/csv"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/hllmesh/hllmesh/federation/align"
	"github.com/hllmesh/hllmesh/integration/outside"
	"github.com/hllmesh/hllmesh/node/api"
)

// debtagHalves splits the packages into two tables. The second has meaningless
// names for the tags, which the map gives.
func debtagHalves(t testing.TB) (ours, theirs string, hidden map[string]string) {
	t.Helper()
	rows := must(csv.NewReader(must(gzip.NewReader(outside.Open(t, outside.Debtags)))).ReadAll())
	halves, hidden := [2][]string{{"package,set"}, {"package,set"}}, make(map[string]string)
	r := rand.New(rand.NewPCG(1, 2))
	for _, row := range rows[1:] {
		if hidden[row[1]] == "" {
			hidden[row[1]] = fmt.Sprintf("s%016x", r.Uint64())
		}
		half := crc32.ChecksumIEEE([]byte(row[0])) >> 7 & 1
		halves[half] = append(halves[half], row[0]+","+[]string{row[1], hidden[row[1]]}[half])
	}
	return writeLines(t, "ours.csv", halves[0]), writeLines(t, "theirs.csv", halves[1]), hidden
}

func TestTwoSitesAlignHalvesOfDebtags(t *testing.T) {
	t.Parallel()
	ourHalf, theirHalf, hidden := debtagHalves(t)
	check := func(r align.Result) {
		t.Helper()
		right := 0
		for _, m := range r.Matches {
			if hidden[m.Ours] == m.Theirs {
				right++
			}
		}
		if t.Logf("%d of %d tags matched, ε = %.3f", right, len(hidden), r.Epsilon); right*10 < len(hidden)*9 || len(hidden) != 233 || !r.Alike {
			t.Errorf("want at least 90%% of 233, and alike (%v)", r.Alike)
		}
	}
	ours, theirs := startSite(t, 3), startSite(t, 1)[0]
	ours[0].run("add", ourHalf, "--column", "package", "--by", "set")
	theirs.run("add", theirHalf, "--column", "package", "--by", "set")
	pair(ours[1], theirs, "them")
	ours[2].fails("shares no outline", "align", "peer:them")
	theirs.run("share", "*", "--with", "us", "--allow", "outline")
	check(ask[align.Result](ours[2].shell, "align", "peer:them"))

	t.Log("offline, as a batch job")
	bundle, outline := filepath.Join(t.TempDir(), "ours.hll"), filepath.Join(t.TempDir(), "theirs.json")
	ours[0].run("export", "-o", bundle)
	theirs.run("outline", "-o", outline)
	ours.kill()
	check(ask[align.Result](shell{t: t}, "align", bundle, outline))
}

func TestWordsAreRecoveredByTriangulation(t *testing.T) {
	t.Parallel()
	words, candidates := strings.Fields(string(must(os.ReadFile(outside.Path(t, outside.Words))))), outside.Path(t, outside.AllWords)
	rand.New(rand.NewPCG(3, 4)).Shuffle(len(words), func(i, j int) { words[i], words[j] = words[j], words[i] })
	words = words[:16_000]
	check := func(r api.Triangulation) {
		t.Helper()
		survives := make(map[string]bool)
		for _, token := range r.Tokens {
			survives[token.Token] = true
		}
		for _, word := range words {
			if !survives[word] {
				t.Fatalf("%q is lost", word)
			}
		}
		precision := float64(len(words)) / float64(len(r.Tokens))
		if t.Logf("precision %.4f, %.1f false ones expected", precision, r.ExpectedFalse); precision < 0.992 || r.H1 != 0 || len(r.Contexts) != 8 || r.Partial {
			t.Errorf("want 0.992 or more, from 8 contexts that agree: h1 = %d, %d contexts", r.H1, len(r.Contexts))
		}
	}
	ours, theirs := startSite(t, 1)[0], startSite(t, 1)[0]
	ours.piping(words).run("add", "-", "--set", "eight", "--seeds", "8")
	check(ask[api.Triangulation](ours.shell, "triangulate", "eight", "--candidates", candidates))

	ours.piping(words).run("add", "-", "--set", "four", "--seeds", "4")
	theirs.piping(words).run("add", "-", "--set", "words", "--seeds", "4")
	pair(ours, theirs, "them")
	theirs.run("share", "words", "--with", "us", "--allow", "triangulate")
	ours.fails("--send-candidates", "triangulate", "four", "--candidates", candidates, "--with", "them!words")
	check(ask[api.Triangulation](ours.shell, "triangulate", "four", "--candidates", candidates, "--with", "them!words", "--send-candidates"))
}
