package read

import (
	"testing"
	"time"

	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/failure"
)

func TestAQueryStartsAgainOnlyForSoLong(t *testing.T) {
	for patience, want := range map[time.Duration]int{0: 1, time.Hour: failure.MaxAttempts} {
		attempts := 0
		err := retryFor(patience, func() error {
			attempts++
			return failure.ErrStale
		})
		if attempts != want || failure.Code(err) != api.Unavailable {
			t.Errorf("with a patience of %v, %d attempts end in %v", patience, attempts, err)
		}
	}
}
