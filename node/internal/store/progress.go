package store

import (
	"log/slog"
	"time"
)

// A progress logs now and then how many bytes some long work has passed.
type progress struct {
	logger   *slog.Logger
	work     string
	bytes    int64
	loggedAt time.Time
}

func newProgress(logger *slog.Logger, work string) *progress {
	return &progress{logger: logger, work: work, loggedAt: time.Now()}
}

func (p *progress) add(bytes int64) {
	const logEvery = 5 * time.Second
	p.bytes += bytes
	if time.Since(p.loggedAt) >= logEvery {
		p.logger.Info(p.work, "bytes", p.bytes)
		p.loggedAt = time.Now()
	}
}
