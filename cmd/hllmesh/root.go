package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"regexp"
	"runtime"
	"runtime/debug"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/hllmesh/hllmesh/cmd/hllmesh/internal/show"
	"github.com/hllmesh/hllmesh/node/api"
)

// An app is one run of the command line.
type app struct {
	stdin          io.Reader
	stdout, stderr io.Writer
	json, csv      bool
	// started says that the arguments have been parsed, so that an error is no longer one of usage.
	started   bool
	stdinUsed bool
	// inputs are the files that have been read, which no output may replace.
	inputs []fileRead
}

func (a *app) root() *cobra.Command {
	root := &cobra.Command{
		Use:   "hllmesh",
		Short: "Count and compare sets from 10 KB fingerprints, in files, in a cluster and between organisations",
		Long: `hllmesh keeps sets as 10 KB fingerprints, and answers how many, how much overlap
and which tokens, each number with its 95% interval.

Queries read files (--in) or ask a node (--addr). Every flag can also be set in
the environment: --token-file as HLLMESH_TOKEN_FILE, and so on.`,
		Example:       "  hllmesh demo\n  hllmesh compare june.txt july.txt",
		SilenceErrors: true, SilenceUsage: true,
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error {
			err := cmp.Or(readEnvironment(cmd.Flags()), cmd.ValidateRequiredFlags(), plainly(cmd.ValidateFlagGroups()))
			a.started = err == nil
			return err
		},
	}
	root.SetOut(a.stdout)
	root.SetErr(a.stderr)
	root.PersistentFlags().BoolVar(&a.json, "json", false, "print the result as one JSON object")
	root.PersistentFlags().BoolVar(&a.csv, "csv", false, "print the result's table as CSV")
	root.MarkFlagsMutuallyExclusive("json", "csv")
	root.SetGlobalNormalizationFunc(func(_ *pflag.FlagSet, name string) pflag.NormalizedName {
		return pflag.NormalizedName(strings.Replace(name, "normalize", "normalise", 1))
	})
	withSections(root)
	cobra.EnableCommandSorting = false
	group := func(title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title + ":"})
		for _, cmd := range commands {
			cmd.GroupID = title
			root.AddCommand(cmd)
		}
	}
	group("First steps", a.demo(), a.view(), a.estimators())
	group("Questions, on files or a site",
		a.list(), a.describe(), a.count(), a.compare(), a.overlap(), a.venn(), a.delta(), a.history(), a.snapshots(), a.contains(), a.frequency(),
		a.similar(), a.lattice(), a.outline(), a.align(), a.triangulate())
	group("Bundles", a.sketch(), a.merge(), a.export())
	group("Sets of a site", a.create(), a.add(), a.importBundles(), a.union(), a.define(), a.fold(), a.drop())
	group("Sets that change", a.remove(), a.step(), a.snapshot(), a.tick(), a.expire(), a.steer(), a.steering())
	group("Other sites", a.peer(), a.share(), a.unshare(), a.pact(), a.budget(), a.audit())
	group("Running a site", a.serve(), a.keygen(), a.status(), a.ready(), a.node(), a.token(), a.seeds(), a.backup(), a.restore(), a.recover())
	root.AddCommand(a.version())
	return root
}

// plainly rewords cobra's error for flags that exclude one another.
func plainly(err error) error {
	if m := regexp.MustCompile(`\[([^][]+)\] were all set$`).FindStringSubmatch(fmt.Sprint(err)); m != nil {
		return fmt.Errorf("--%s do not go together: choose one", strings.ReplaceAll(m[1], " ", " and --"))
	}
	return err
}

// readEnvironment fills in the flags that the command line has left out.
func readEnvironment(flags *pflag.FlagSet) (err error) {
	flags.VisitAll(func(f *pflag.Flag) {
		variable := "HLLMESH_" + strings.ToUpper(strings.ReplaceAll(f.Name, "-", "_"))
		if value := os.Getenv(variable); value != "" && !f.Changed && f.Name != "help" {
			delete(f.Annotations, cobra.BashCompOneRequiredFlag)
			if failure := f.Value.Set(value); failure != nil {
				err = fmt.Errorf("%s: %w", variable, failure)
			}
		}
	})
	return err
}

// parent returns a command that only holds others.
func parent(use, short string, children ...*cobra.Command) *cobra.Command {
	var names []string
	for _, child := range children {
		names = append(names, child.Name())
	}
	cmd := &cobra.Command{
		Use: use, Short: short, Example: children[0].Example,
		RunE: func(*cobra.Command, []string) error {
			return usagef("%s takes one of: %s", use, strings.Join(names, ", "))
		},
	}
	cmd.AddCommand(children...)
	return cmd
}

// takes checks the number of arguments. A negative most is no limit.
func takes(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) < least {
			return usagef("an argument is missing: %s", cmd.UseLine())
		} else if most >= 0 && len(args) > most {
			return usagef("there are too many arguments, from %q on: %s (put quotes around patterns and expressions)", args[most], cmd.UseLine())
		}
		return nil
	}
}

// present prints a result: as JSON if that was asked for, and otherwise for people.
func present[Result any](a *app, result Result, forPeople func(*show.Page)) error {
	if a.json {
		return json.NewEncoder(a.stdout).Encode(result)
	}
	return a.print(a.stdout, forPeople)
}

func (a *app) print(w io.Writer, fill func(*show.Page)) error {
	if a.csv {
		return show.ToCSV(w, fill)
	}
	return show.To(w, fill)
}

// tell passes on what a user should know beside a result.
func (a *app) tell(notes api.Notes) {
	for _, warning := range notes.Warnings {
		a.note("warning: %s", warning)
	}
	for _, r := range notes.Releases {
		a.note("%s is a release with noise of ε=%g, as the set was %v ago.", r.Set, r.Epsilon, time.Duration(r.AgeSeconds)*time.Second)
	}
}

// note tells the user something that is no result.
func (a *app) note(format string, args ...any) {
	fmt.Fprintln(a.stderr, show.Text(fmt.Sprintf(format, args...)))
}

// done reports a change that has no result.
func (a *app) done(format string, args ...any) error {
	return present(a, struct{}{}, func(p *show.Page) { p.Line(format, args...) })
}

// release is set when an archive is built.
var release string

func (a *app) version() *cobra.Command {
	return &cobra.Command{
		Use: "version", Short: "Print the version", Example: "  hllmesh version", Args: takes(0, 0),
		RunE: func(*cobra.Command, []string) error {
			build := struct {
				Version  string `json:"version"`
				Go       string `json:"go"`
				Platform string `json:"platform"`
			}{"unknown", runtime.Version(), runtime.GOOS + "/" + runtime.GOARCH}
			if info, found := debug.ReadBuildInfo(); found {
				build.Version = cmp.Or(release, info.Main.Version)
			}
			return present(a, build, func(p *show.Page) { p.Line("hllmesh %s, %s, %s", build.Version, build.Go, build.Platform) })
		},
	}
}
