// The drawings of a report. Its words and tables need no script.

import { chart, profileChart, servedChart, spreadChart } from "./charts.js";
import { byId } from "./dom.js";
import { FeederMap } from "./map.js";

const { feeder, maps, served, insight, spread } = JSON.parse(byId("drawings").textContent);

maps.forEach(({ scene, steps }, place) => {
  const map = new FeederMap(byId(`map-${place}`), feeder, { wheelNeedsCtrl: true });
  if (place === maps.length - 1) map.insight = insight;
  map.show(scene, steps);
});
if (served) chart(byId("served"), (width, height) => servedChart(width, height, served));
if (insight) chart(byId("profile"), (width, height) => profileChart(width, height, insight.profile));
if (spread) chart(byId("spread"), (width, height) => spreadChart(width, height, spread.label, spread.series));
