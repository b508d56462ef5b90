package integration

import (
	"fmt"
	"os"
	"os/exec"
	"syscall"
	"testing"

	"github.com/hllmesh/hllmesh/integration/outside"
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
