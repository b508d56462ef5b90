package main

// This file has the loads that redis-benchmark cannot send, since it repeats only one command.

import (
	"bufio"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"
)

const clients = 50

// A pipeline is commands that are sent together, each of which has a reply of one line.
type pipeline struct {
	text     []byte
	commands int
}

func (p *pipeline) add(words ...string) {
	p.commands++
	p.text = append(p.text, '*')
	p.text = strconv.AppendInt(p.text, int64(len(words)), 10)
	for _, word := range words {
		p.text = append(p.text, "\r\n$"...)
		p.text = strconv.AppendInt(p.text, int64(len(word)), 10)
		p.text = append(p.text, "\r\n"...)
		p.text = append(p.text, word...)
	}
	p.text = append(p.text, "\r\n"...)
}

// addAndWait is a load of PFADD, in which Redis answers each pipeline only once a replica has it too. A node always waits so.
func (r *runner) addAndWait(depth, keys, total int) load {
	return func(port int, isRedis bool) sample {
		s := r.drive(port, total/depth, func(p *pipeline) {
			for range depth {
				p.add("PFADD", "key:"+strconv.Itoa(rand.IntN(keys)), strconv.Itoa(rand.IntN(100_000_000)))
			}
			if isRedis {
				p.add("WAIT", "1", "0")
			}
		})
		s.perSecond *= float64(depth)
		return s
	}
}

// addAndExpire is a load in which each client sends a PFADD and an EXPIRE of a new key together. Its rate is that of keys.
func (r *runner) addAndExpire() load {
	var keys atomic.Int64
	return func(port int, _ bool) sample {
		return r.drive(port, 30_000, func(p *pipeline) {
			key := "visit:" + strconv.FormatInt(keys.Add(1), 10)
			p.add("PFADD", key, "token")
			p.add("EXPIRE", key, "3600")
		})
	}
}

// drive has the clients send a number of pipelines in all, each client one at a time.
func (r *runner) drive(port, pipelines int, fill func(*pipeline)) sample {
	seconds := make([][]float64, clients)
	errs := make([]error, clients)
	var running sync.WaitGroup
	began := time.Now()
	for i := range clients {
		running.Go(func() { seconds[i], errs[i] = r.sendPipelines(port, pipelines/clients, fill) })
	}
	running.Wait()
	took := time.Since(began)

	for _, err := range errs {
		check(err)
	}
	all := slices.Concat(seconds...)
	slices.Sort(all)
	return sample{perSecond: float64(len(all)) / took.Seconds(), p99: all[len(all)*99/100]}
}

// sendPipelines is one client. It returns the seconds that each pipeline took.
func (r *runner) sendPipelines(port, count int, fill func(*pipeline)) (seconds []float64, err error) {
	conn, err := new(net.Dialer).DialContext(r.ctx, "tcp", loopback(port))
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, conn.Close()) }()
	if err := conn.SetDeadline(time.Now().Add(5 * time.Minute)); err != nil {
		return nil, err
	}
	replies := bufio.NewReader(conn)

	var p pipeline
	for range count {
		p = pipeline{text: p.text[:0]}
		fill(&p)
		sent := time.Now()
		if _, err := conn.Write(p.text); err != nil {
			return nil, err
		}
		if err := readIntegers(replies, p.commands); err != nil {
			return nil, err
		}
		seconds = append(seconds, time.Since(sent).Seconds())
	}
	return seconds, nil
}

// readIntegers fails for any other reply, so that a refusal never counts as work done.
func readIntegers(replies *bufio.Reader, count int) error {
	for range count {
		line, err := replies.ReadSlice('\n')
		if err != nil {
			return err
		}
		if line[0] != ':' {
			return fmt.Errorf("a command was answered %q", line)
		}
	}
	return nil
}
