package main

import (
	"context"
	"fmt"
	"net"
	"path/filepath"
	"strings"

	etcd "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"

	"github.com/ringdht/ringdht/internal/tools/loadgen"
)

// etcdStore is a loadgen.Store of three etcd members with their default settings.
type etcdStore struct{ client *etcd.Client }

func (r *rig) startEtcd() (s etcdStore, err error) {
	url := func(port string) string { return "http://" + net.JoinHostPort(loopback, port) }
	var names, peers, cluster, ports, endpoints []string
	for i := range 3 {
		names, peers, ports = append(names, fmt.Sprint("member", i)), append(peers, url(freePort())), append(ports, freePort())
		cluster, endpoints = append(cluster, names[i]+"="+peers[i]), append(endpoints, url(ports[i]))
	}
	for i, name := range names {
		_, err := r.startTCP(ports[i], "etcd", "--name", name, "--data-dir", filepath.Join(r.dir, name),
			"--listen-client-urls", endpoints[i], "--advertise-client-urls", endpoints[i],
			"--listen-peer-urls", peers[i], "--initial-advertise-peer-urls", peers[i], "--initial-cluster", strings.Join(cluster, ","))
		if err != nil {
			return s, err
		}
	}
	if s.client, err = etcd.New(etcd.Config{Endpoints: endpoints, Context: r.ctx, Logger: zap.NewNop()}); err != nil {
		return s, err
	}
	r.atEnd(func() { _ = s.client.Close() }) // nothing is in progress by then
	ctx, cancel := context.WithTimeout(r.ctx, patience)
	defer cancel()
	_, err = s.Get(ctx, "ready")
	return s, err
}

func (s etcdStore) Get(ctx context.Context, key string) (answer loadgen.Answer, _ error) {
	got, err := s.client.Get(ctx, key)
	if err == nil && len(got.Kvs) > 0 {
		answer.Value = string(got.Kvs[0].Value)
	}
	return answer, err
}

// GetMany reads in one transaction.
func (s etcdStore) GetMany(ctx context.Context, keys, values []string) error {
	gets := make([]etcd.Op, len(keys))
	for i, key := range keys {
		gets[i] = etcd.OpGet(key)
	}
	got, err := s.client.Txn(ctx).Then(gets...).Commit()
	if err != nil {
		return err
	}
	for i, response := range got.Responses {
		for _, record := range response.GetResponseRange().Kvs {
			values[i] = string(record.Value)
		}
	}
	return nil
}

func (s etcdStore) Put(ctx context.Context, key, value string) error {
	_, err := s.client.Put(ctx, key, value)
	return err
}
