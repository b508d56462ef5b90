package seeds_test

import (
	"bytes"
	"fmt"
	"log"
	"log/slog"
	"strings"
	"testing"

	"github.com/hllmesh/hllmesh/seeds"
)

func Example() {
	key, err := seeds.KeyFromPhrase("correct horse")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(key, key.Seed(0))
	// Output: key(secret) seed(fbe504b3cc27d8dc)
}

func TestSeedsAndIDsAllDiffer(t *testing.T) {
	seen := make(map[uint64]bool)
	for _, key := range []seeds.Key{seeds.DefaultKey(), seeds.DefaultKey().Derive("other"), seeds.NewKey(), seeds.NewKey()} {
		for _, seed := range key.Seeds(seeds.MaxPerSet) {
			seen[seed.Value()], seen[uint64(seed.ID())] = true, true
		}
	}
	if len(seen) != 4*2*seeds.MaxPerSet {
		t.Errorf("only %d different numbers", len(seen))
	}
}

func TestSecretsAreNeverPrinted(t *testing.T) {
	key := seeds.DefaultKey()
	seed := key.Seed(0)
	var out bytes.Buffer
	fmt.Fprintf(&out, "%v %+v %#v %x %d %v %+v %#v %x %d", key, key, key, key, key, seed, seed, seed, seed, seed)
	slog.New(slog.NewJSONHandler(&out, nil)).Info("", "key", key, "seed", seed)
	slog.New(slog.NewTextHandler(&out, nil)).Info("", "key", key, "seed", seed)
	for _, secret := range []string{fmt.Sprint(seed.Value()), fmt.Sprintf("%x", seed.Value()), fmt.Sprintf("%x", key[:4]), fmt.Sprint(key[0], key[1], key[2])} {
		if strings.Contains(out.String(), secret) {
			t.Errorf("%s shows in %s", secret, &out)
		}
	}
}

func TestEncodings(t *testing.T) {
	seed := seeds.NewKey().Seed(3)
	var back seeds.Seed
	var id seeds.ID
	data, _ := seed.MarshalBinary()
	text, _ := seed.ID().MarshalText()
	if back.UnmarshalBinary(data) != nil || back != seed || id.UnmarshalText(text) != nil || id != seed.ID() {
		t.Error("a seed or its id does not come back")
	}
	if _, err := seeds.KeyFromPhrase(""); err == nil || back.UnmarshalBinary(data[1:]) == nil || id.UnmarshalText(text[2:]) == nil {
		t.Error("bad input is taken")
	}
}
