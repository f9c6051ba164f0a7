import assert from "node:assert/strict";
import { test } from "node:test";
import { clone, create } from "@bufbuild/protobuf";
import { TopologySchema } from "../gen/topology_pb";
import { elements } from "./elements";
import { bends, place } from "./place";
import { liveScene, troubles } from "./scene";
import { fitting } from "./view";

const topology = create(TopologySchema, {
  routers: [
    { name: "a", position: [0, 0] },
    { name: "b", position: [200, -50] },
    { name: "c", position: [400, 0] },
  ],
  links: ["ab", "bc", "ac"].map((name) => ({ name, between: [...name], bandwidth: 10e6 })),
  vpn: {
    nodes: [
      { name: "a", router: "a" },
      { name: "c", router: "c" },
    ],
    links: [
      { number: 1, between: ["a", "c"], bandwidth: 1e6, over: ["ac"] },
      { number: 2, between: ["c", "a"], bandwidth: 1e6, over: ["ac"], protected: true, backupOver: ["bc", "ab"] },
    ],
    sites: [
      { name: "hq", at: "a" },
      { name: "lost", at: "nowhere" },
    ],
  },
});

const withDown = (...names) => withDownIn(topology, names);
const withDownIn = (network, names) =>
  liveScene(network, { routers: new Map(), vpns: new Map(), links: new Map(names.map((name) => [name, { state: "down" }])) });

test("a link takes its virtual links with it, unless they have a backup", () => {
  const fates = (scene) => scene.virtualLinks.map((l) => `${l.state} ${l.over}`);
  assert.deepEqual(fates(withDown()), ["up ac", "up ac"]);
  assert.deepEqual(fates(withDown("ac")), ["down ac", "backup bc,ab"]);
  assert.deepEqual(fates(withDown("ac", "ab")), ["down ac", "down ac"]);
  assert.deepEqual(troubles(withDown("ac")), ["Link ac is down.", "Virtual link a – c is down."]);
});

test("a split virtual link lives on the paths that are left", () => {
  const split = clone(TopologySchema, topology);
  split.vpn.links[0].paths = [{ over: ["ac"] }, { over: ["ab", "bc"] }];
  const fate = (...names) => {
    const [l] = withDownIn(split, names).virtualLinks;
    return `${l.state} ${l.over}`;
  };
  assert.deepEqual([fate(), fate("ac"), fate("bc"), fate("ac", "ab")], ["up ac,ab,bc", "partial ab,bc", "partial ac", "down ac,ab,bc"]);
});

test("virtual links go round a router that has no node, and apart", () => {
  const [first, second] = bends(withDown(), place(withDown(), 1));
  assert.ok(first < 0, "above the router");
  assert.notEqual(first, -second);
});

test("all that can be placed is in view, at any size", () => {
  for (const [width, height] of [
    [1400, 900],
    [390, 300],
    [200, 900],
  ]) {
    const { spread, zoom, pan } = fitting(withDown(), false, width, height);
    const points = elements(withDown(), spread).filter((e) => e.position);
    assert.deepEqual(
      points.map((e) => e.data.id),
      ["router a", "router b", "router c", "node a", "node c", "site hq"],
    );
    for (const { position } of points) {
      const [x, y] = [pan.x + zoom * position.x, pan.y + zoom * position.y];
      assert.ok(x > 0 && x < width && y > 0 && y < height, `${x}, ${y} in ${width} by ${height}`);
    }
  }
});

test("a node's sites keep apart, however many they are", () => {
  for (const length of [1, 2, 3, 8, 20, 50, 200]) {
    const sites = Array.from({ length }, (_, i) => ({ id: `s${i}`, at: "a" }));
    const at = place({ ...withDown(), sites }, 1);
    const points = sites.flatMap((s) => at.get(`site ${s.id}`) ?? []);
    assert.equal(points.length, length);
    for (const [i, p] of points.entries())
      for (const q of points.slice(i + 1)) assert.ok(Math.hypot(p.x - q.x, p.y - q.y) > 50, `${length} sites`);
  }
});
