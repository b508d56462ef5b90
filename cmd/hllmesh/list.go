package main

import (
	"context"
	"fmt"
	"math"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/hllmesh/hllmesh/cmd/hllmesh/internal/show"
	"github.com/hllmesh/hllmesh/node/api"
)

func (a *app) list() *cobra.Command {
	return a.onSelection(&cobra.Command{
		Use: "list [PATTERN]", Short: "List sets with their sizes, and views",
		Example: "  hllmesh list 'day:*'\n  hllmesh list segments.hll",
	}, func(ctx context.Context, q querier, s api.Selection) error {
		list, err := q.List(ctx, s)
		if err != nil {
			return err
		}
		return present(a, list, func(p *show.Page) {
			sets, views := show.NewTable("SET", ">ESTIMATE", "95% INTERVAL"), show.NewTable("VIEW", "EXPRESSION")
			for _, set := range list.Sets {
				sets.Count(set.Estimate, set.Name)
			}
			for _, v := range list.Views {
				views.Row(v.Name, v.Expression)
			}
			sets.PrintOr(p, "No sets.")
			if len(list.Views) > 0 {
				p.Line("")
				views.Print(p)
			}
		})
	})
}

func (a *app) describe() *cobra.Command {
	return a.onSelection(&cobra.Command{
		Use: "describe [PATTERN]", Short: "Tell how sets are kept: p, seeds, bytes and digests",
		Example: "  hllmesh describe buyers",
	}, func(ctx context.Context, q querier, s api.Selection) error {
		all, err := q.Describe(ctx, s)
		if err != nil {
			return err
		}
		t := show.NewTable("SET", ">ESTIMATE", ">ERROR", ">P", ">LEVELS", "SEED", ">LIT CELLS", ">BYTES", "DIGEST")
		for _, set := range all.Sets {
			head := []string{set.Name, show.Count(set.Value), fmt.Sprintf("%.2f%%", 100*set.Error), strconv.Itoa(set.P), strconv.Itoa(set.Levels)}
			for _, f := range set.Fingerprints {
				t.Row(append(head, f.Seed.String(), show.Count(f.LitCells), show.Count(f.Bytes), f.Digest[:16])...)
				head = make([]string, len(head))
			}
		}
		return present(a, all, func(p *show.Page) { t.PrintOr(p, "No sets.") })
	})
}

func (a *app) similar() *cobra.Command {
	r := api.SimilarRequest{By: api.Containment}
	cmd := &cobra.Command{
		Use: "similar SET [PATTERN]", Short: "Rank sets by their likeness to one", Args: takes(1, 2),
		Long: `Rank sets by their likeness to one set or expression. Containment is the share of
SET that another holds: given one column, it finds the columns that join with it.`,
		Example: "  hllmesh similar customer_id --in orders.csv --in users.csv",
	}
	s := a.source(cmd)
	cmd.Flags().Var(choice(&r.By, api.Containment, api.Jaccard), "rank", "the measure to rank by")
	cmd.Flags().Var(whole(&r.Limit, 1, math.MaxInt32), "limit", "list at most N sets (default 20)")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		q, err := s.querier(cmd.Context())
		if err != nil {
			return err
		}
		if r.Set, r.Read = args[0], s.read; len(args) > 1 {
			r.Pattern = args[1]
		}
		similar, err := watched(cmd.Context(), a, q.Similar, r)
		if err != nil {
			return err
		} else if similar.OtherSeed > 0 {
			a.note("Left out for lack of a common seed: %s.", show.Plural(similar.OtherSeed, "set"))
		}
		t := show.NewTable("SET", ">SIZE", ">BOTH", "CONTAINMENT", "JACCARD")
		for _, n := range similar.Sets {
			c, j := n.Containment, n.Jaccard
			t.Row(n.Name, show.Count(n.Size.Value), show.Count(n.Both.Value), show.ShareWithin(c.Value, c.Low, c.High), show.ShareWithin(j.Value, j.Low, j.High))
		}
		return present(a, similar, func(p *show.Page) { t.PrintOr(p, "No set shares anything with it.") })
	}
	return cmd
}

// watched runs a long query with a progress bar, if there is a terminal to show one.
func watched[Request, Result any](ctx context.Context, a *app, ask func(context.Context, Request) (Result, error), r Request) (Result, error) {
	if !show.IsTerminal(a.stderr) {
		return ask(ctx, r)
	}
	bar := show.NewProgress(a.stderr)
	defer bar.Close()
	return ask(api.WithProgress(ctx, func(p api.Progress) { bar.Report(p.Stage, p.Done, p.Total) }), r)
}
