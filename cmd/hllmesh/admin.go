package main

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/hllmesh/hllmesh/cmd/hllmesh/internal/show"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/client"
)

func (a *app) status() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "status",
		Short:   "Show the members, the leader and any warnings",
		Args:    takes(0, 0),
		Example: "  hllmesh status --addr db1",
	}
	runOnSite(cmd, func(ctx context.Context, c *client.Client, _ []string) error {
		status, err := c.Status(ctx)
		if err != nil {
			return err
		}
		return printResult(a, status, func(p *show.Page) { printStatus(p, status) })
	})
	return cmd
}

func printStatus(p *show.Page, s *api.Status) {
	if s.Site != "" {
		room := show.Bytes(s.Memory) + " of sketches in memory"
		if s.Disk > 0 { // An older node does not tell.
			room += " and " + show.Bytes(s.Disk) + " on disk"
		}
		p.Line("Site %s has %s and %s.", s.Site, show.Plural(s.Sets, "set"), show.Plural(s.Peers, "peer"))
		p.Line("It is at level %d. Peers know it as %s.", s.Level, s.Identity)
		p.Line("This is node %s, with %s.", s.Node, room)
		p.Line("")
	}

	t := show.NewTable("NODE", "ADDRESS", "ROLE", "STATE", ">LAG", "DIGEST", "VERSION")
	for _, m := range s.Members {
		role := memberRole(m, s.Leader)
		if m.Up {
			t.Row(m.ID, m.Address, role, "up", show.Count(int64(m.Lag)), shortDigest(m.Digest), m.Version)
		} else {
			t.Row(m.ID, m.Address, role, "down")
		}
	}
	t.PrintOr(p, "This is node "+s.Node+".")

	for _, w := range s.Warnings {
		p.Line("")
		p.Line("Warning (%s): %s", w.Code, w.Message)
		p.Line("  Remedy: %s", w.Remedy)
	}
}

func memberRole(m api.Member, leader string) string {
	switch {
	case m.ID == leader:
		return "leader"
	case m.Voter:
		return "voter"
	default:
		return "non-voter"
	}
}

func (a *app) ready() *cobra.Command {
	var waitSeconds int64
	cmd := &cobra.Command{
		Use:     "ready",
		Short:   "Exit with status 0 if a node can serve quorum writes, as for a health check",
		Args:    takes(0, 0),
		Example: "  hllmesh ready --wait 30s",
	}
	runOnSite(cmd, func(ctx context.Context, c *client.Client, _ []string) error {
		deadline := time.Now().Add(time.Duration(waitSeconds) * time.Second)
		for {
			err := c.Ready(ctx)
			if err == nil {
				return a.reportDone("Ready.")
			}
			if ctx.Err() != nil || time.Now().After(deadline) {
				return err
			}
			time.Sleep(100 * time.Millisecond)
		}
	})

	cmd.Flags().Var(secondsValue(&waitSeconds), "wait", "keep trying for this long")
	return cmd
}

func (a *app) node() *cobra.Command {
	return parentCommand("node", "Manage the nodes of a site", a.nodeRemove())
}

func (a *app) nodeRemove() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "remove ID",
		Short:   "Take a node out of the site for good",
		Args:    takes(1, 1),
		Long:    "Take a node out of the site for good, whether it is up or down. To add one, start it with --join.",
		Example: "  hllmesh node remove k3xq7a2mfd",
	}
	runOnSite(cmd, func(ctx context.Context, c *client.Client, args []string) error {
		if err := c.RemoveNode(ctx, args[0]); err != nil {
			return err
		}
		// The node is removed by now, so a failure here only costs the advice.
		if peers, err := c.Peers(ctx); err == nil && len(peers.Peers) > 0 {
			a.note("Peers know this site by the addresses of its nodes: " +
				"if those have changed, each needs them for peer move.")
		}
		return a.reportDone("Removed node %s.", args[0])
	})
	return cmd
}
