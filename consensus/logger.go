package consensus

import (
	"context"
	"fmt"
	"io"
	"log/slog"

	"github.com/hashicorp/go-hclog"
)

// newRaftLogger sends Raft's messages to a slog.Logger, at the debug level. They
// repeat many times a second while a node is down, and the node's own log
// already tells of members and leaders coming and going.
func newRaftLogger(logger *slog.Logger) hclog.Logger {
	intercept := hclog.NewInterceptLogger(&hclog.LoggerOptions{Output: io.Discard, Level: hclog.Off})
	intercept.RegisterSink(raftSink{logger})
	return intercept
}

type raftSink struct{ logger *slog.Logger }

func (s raftSink) Accept(_ string, level hclog.Level, message string, args ...any) {
	if level >= hclog.Info && s.logger.Enabled(context.Background(), slog.LevelDebug) {
		s.logger.Debug("raft: "+message, "detail", fmt.Sprintf("%v", args))
	}
}
