package integration

import (
	"os/exec"
	"slices"
	"strings"
	"testing"
)

const module = "github.com/hllmesh/hllmesh/"

func goList(t *testing.T, args ...string) []string {
	t.Helper()
	return strings.Split(strings.TrimSpace(string(must(exec.CommandContext(t.Context(), "go", append([]string{"list"}, args...)...).Output()))), "\n")
}

func TestImportsPointOneWay(t *testing.T) {
	t.Parallel()
	ranks := map[string]int{"seeds": 1, "hllset": 2, "consensus": 3, "gossip": 3, "federation": 3, "node": 4, "cmd": 5, "integration": 6}
	top := func(path string) string { return strings.Split(strings.TrimPrefix(path, module), "/")[0] }
	for _, line := range goList(t, "-f", `{{.ImportPath}} {{join .Imports " "}}`, module+"...") {
		paths := strings.Fields(line)
		from := top(paths[0])
		if ranks[from] == 0 {
			t.Errorf("%s lies outside the layout", paths[0])
		}
		for _, path := range paths[1:] {
			if to := top(path); strings.HasPrefix(path, module) && to != from && ranks[to] >= ranks[from] {
				t.Errorf("%s imports %s", paths[0], path)
			}
		}
	}
}

func TestTheLibraryStandsAlone(t *testing.T) {
	t.Parallel()
	allowed := []string{module + "hllset", module + "seeds", "github.com/zeebo/xxh3", "github.com/klauspost/cpuid", "golang.org/x/sys/cpu"}
	for _, path := range goList(t, "-deps", module+"hllset") {
		isStandard := !strings.Contains(strings.Split(path, "/")[0], ".")
		if path == "net" || path == "encoding/csv" || !isStandard && !slices.ContainsFunc(allowed, func(prefix string) bool { return strings.HasPrefix(path, prefix) }) {
			t.Errorf("hllset pulls in %s", path)
		}
	}
}
