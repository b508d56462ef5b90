package node

import (
	"log/slog"
	"os"
	"path/filepath"
	"testing"

	"github.com/hllmesh/hllmesh/node/internal/store"
	"github.com/hllmesh/hllmesh/seeds"
)

func emptyDisk(t *testing.T) (dir string, disk *store.Store) {
	dir = t.TempDir()
	disk = must(store.Open(dir, slog.New(slog.DiscardHandler)))
	t.Cleanup(func() { check(disk.Close()) })
	return dir, disk
}

func TestASiteOfOneMakesItsSecretOnceAndKeepsIt(t *testing.T) {
	dir, disk := emptyDisk(t)
	cfg := Config{Dir: dir}
	keys := must(siteKeys(cfg, disk))
	check(disk.SaveSecretCheck(checkOf(keys[0])))
	wantEqual(t, "the keys at the next start", must(siteKeys(cfg, disk)), keys)

	path := filepath.Join(dir, "secret")
	given := Config{Dir: dir, Secret: string(must(os.ReadFile(path)))}
	wantEqual(t, "the keys of the file's text", must(siteKeys(given, disk)), keys)

	check(os.WriteFile(path, []byte(NewSecret()), 0o600))
	_, err := siteKeys(cfg, disk)
	wantError(t, err, "is damaged")

	check(os.Remove(path))
	_, err = siteKeys(cfg, disk)
	wantError(t, err, "needs its site's secret")
}

func TestANodeThatJoinsNeedsASecretOfSixteenCharacters(t *testing.T) {
	dir, disk := emptyDisk(t)
	for cause, cfg := range map[string]Config{
		"needs its site's secret": {Dir: dir, Join: []string{"node"}},
		"at least 16":             {Dir: dir, Secret: "fifteen letters"},
		"keygen prints one":       {Dir: dir, Secret: testSecret, OtherSecret: "short"},
	} {
		_, err := siteKeys(cfg, disk)
		wantError(t, err, cause)
	}
}

func TestADirectoryTakesANewSecretOnlyBesideItsOwn(t *testing.T) {
	const next = "the next secret of the site"
	dir, disk := emptyDisk(t)
	old := must(siteKeys(Config{Dir: dir, Secret: testSecret}, disk))[0]
	check(disk.SaveSecretCheck(checkOf(old)))

	_, err := siteKeys(Config{Dir: dir, Secret: next}, disk)
	wantError(t, err, "belongs to a site with another")
	keys := must(siteKeys(Config{Dir: dir, Secret: next, OtherSecret: testSecret}, disk))
	wantEqual(t, "the keys after the first", keys[1:], []seeds.Key{old})
}
