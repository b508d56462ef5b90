package main

import (
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

const redisHeading = "| Nodes | Work | Ours, a second | Redis | Our speed: median (least – most) | Our 99th percentile | Redis's |\n" +
	"|---|---|--:|--:|--:|--:|--:|"

// A sample is the result of one run of a load.
type sample struct {
	perSecond float64
	// p99 is the 99th percentile of the seconds from sending a pipeline until its replies have come.
	p99 float64
}

// A load sends commands to a port that speaks the Redis protocol. IsRedis says whose that is.
type load func(port int, isRedis bool) sample

// A layout says which servers run, and which of our nodes takes the load. Redis's primary always does.
type layout struct {
	name       string
	servers    int
	toFollower bool
}

var (
	oneNode   = layout{"one", 1, false}
	leader    = layout{"three", 3, false}
	aFollower = layout{"three, to a follower", 3, true}
)

// A redisComparison is one row of the table of Redis.
type redisComparison struct {
	layout
	work string
	load load
}

func (r *runner) redisComparisons() (all []redisComparison) {
	oneKey := r.redisBenchmark("-n 2000000 -P 64 -r 100000000 pfadd big __rand_int__")
	manyKeys := r.redisBenchmark("-n 1000000 -P 64 -r 10000 pfadd key:__rand_int__ __rand_int__")
	noPipeline := r.redisBenchmark("-n 100000 -r 100000000 pfadd one __rand_int__")
	count := r.redisBenchmark(
		"-n 300000 -P 64 -r 100000000 pfadd a __rand_int__",
		"-n 300000 -P 64 -r 100000000 pfadd b __rand_int__",
		"-n 64000 -P 64 pfcount a b")

	for _, l := range []layout{oneNode, leader, aFollower} {
		all = append(all,
			redisComparison{l, "`PFADD`, `-P 64`, one key", oneKey},
			redisComparison{l, "`PFADD`, `-P 64`, 10,000 keys", manyKeys},
			redisComparison{l, "`PFADD`, no pipeline", noPipeline},
			redisComparison{l, "`PFADD` and `EXPIRE` of a new key", r.addAndExpire()},
			redisComparison{l, "`PFCOUNT` of two dense keys, `-P 64`", count},
		)
	}
	// PING does no work, so it shows what the sockets and the client leave for any other command.
	return append(all,
		redisComparison{oneNode, "`PING`, `-P 64`", r.redisBenchmark("-n 4000000 -P 64 ping")},
		redisComparison{oneNode, "`PING`, no pipeline", r.redisBenchmark("-n 100000 ping")},
		redisComparison{leader, "`PFADD`, `-P 64`, one key, `WAIT 1`", r.addAndWait(64, 1, 1_000_000)},
		redisComparison{leader, "`PFADD`, `-P 64`, 10,000 keys, `WAIT 1`", r.addAndWait(64, 10_000, 500_000)},
		redisComparison{leader, "`PFADD`, no pipeline, `WAIT 1`", r.addAndWait(1, 1, 50_000)},
	)
}

// measureBesideRedis prints the table of the comparisons whose nodes and work match a pattern.
func (r *runner) measureBesideRedis(rounds int, chosen *regexp.Regexp) {
	fmt.Println("\n" + redisHeading)
	for _, c := range r.redisComparisons() {
		check(r.ctx.Err())
		if chosen.MatchString(c.name + " " + c.work) {
			r.compareWithRedis(c, rounds)
			r.stopServers()
		}
	}
}

func (r *runner) compareWithRedis(c redisComparison, rounds int) {
	ourPort := r.startSite(c.layout)
	theirPort := r.startRedis(c.servers)

	var p99s [2][]float64
	side := func(i, port int) trial {
		return func() float64 {
			s := c.load(port, port == theirPort)
			p99s[i] = append(p99s[i], s.p99)
			return s.perSecond
		}
	}
	rates := inTurn(rounds, side(0, ourPort), side(1, theirPort))
	speeds := ratios(rates[0], rates[1])

	// The first of each list of percentiles is that of the round which is not counted.
	fmt.Printf("| %s | %s | %s | %s | %s× (%s – %s) | %s | %s |\n", c.name, c.work,
		formatRate(median(rates[0])), formatRate(median(rates[1])),
		round(median(speeds)), round(slices.Min(speeds)), round(slices.Max(speeds)),
		formatTime(median(p99s[0][1:])), formatTime(median(p99s[1][1:])))
}

func formatRate(perSecond float64) string {
	if perSecond >= 1e6 {
		return round(perSecond/1e6) + "M"
	}
	return round(perSecond/1e3) + "k"
}

// A node takes four ports in a row, and the fifth for the Redis protocol. Redis's servers follow the three nodes.
const (
	portsPerNode   = 5
	firstRedisPort = firstPort + 3*portsPerNode
)

// startSite starts our nodes, and returns the port at which the one that takes the load speaks the Redis protocol.
func (r *runner) startSite(l layout) int {
	var addresses []string
	for i := range l.servers {
		addresses = append(addresses, loopback(firstPort+i*portsPerNode))
	}
	for i, address := range addresses {
		port := firstPort + i*portsPerNode
		args := []string{"serve", "--bind", address, "--resp", loopback(port + portsPerNode - 1)}
		if l.servers > 1 {
			args = append(args, "--join", strings.Join(addresses, ","), "--expect", strconv.Itoa(l.servers))
		}
		r.serve(port, r.binary(), args...)
	}

	chosen := 0
	for i, address := range addresses {
		r.run(r.binary(), "ready", "--addr", address, "--wait", "1m")
		if r.leads(address) != l.toFollower {
			chosen = i
		}
	}
	return firstPort + chosen*portsPerNode + portsPerNode - 1
}

// leads waits until a node's site has risen to its highest level, and reports whether the node is its leader.
func (r *runner) leads(address string) bool {
	var status struct {
		Node, Leader string
		Level        int
		Members      []struct{ Level int }
	}
	r.await(func() bool {
		check(json.Unmarshal([]byte(r.run(r.binary(), "status", "--json", "--addr", address)), &status))
		return status.Level == status.Members[0].Level
	})
	return status.Node == status.Leader
}

// startRedis starts a primary and its replicas, which sync every write as a node does. It returns the primary's port.
func (r *runner) startRedis(servers int) int {
	for i := range servers {
		args := []string{
			"--bind", "127.0.0.1", "--port", strconv.Itoa(firstRedisPort + i), "--save", "",
			"--appendonly", "yes", "--appendfsync", "always", "--repl-diskless-sync-delay", "0",
		}
		if i > 0 {
			args = append(args, "--replicaof", "127.0.0.1", strconv.Itoa(firstRedisPort))
		}
		r.serve(firstRedisPort+i, "redis-server", args...)
	}
	r.await(func() bool { return strings.Count(r.redisCommand("info", "replication"), "state=online") == servers-1 })
	return firstRedisPort
}

func (r *runner) redisCommand(words ...string) string {
	return r.run("redis-cli", append([]string{"-h", "127.0.0.1", "-p", strconv.Itoa(firstRedisPort)}, words...)...)
}

// redisBenchmark returns a load of some runs of redis-benchmark, with its 50 clients. Only the last is timed, and those before fill the keys.
func (r *runner) redisBenchmark(runs ...string) load {
	return func(port int, _ bool) sample {
		var output string
		for _, run := range runs {
			args := append([]string{"-h", "127.0.0.1", "-p", strconv.Itoa(port), "--csv"}, strings.Fields(run)...)
			output = r.run("redis-benchmark", args...)
		}
		// The columns are the test, its rate, and in milliseconds the mean, the least, p50, p95, p99 and the most.
		return sample{
			perSecond: figure(output, `(?m)^"[^"]*","([\d.]+)"`),
			p99:       figure(output, `(?m)"([\d.]+)","[\d.]+"$`) / 1e3,
		}
	}
}
