// Joins the feed to the panels.

import { showActivity } from "./activity.js";
import { showBuses } from "./buses.js";
import { Feed } from "./feed.js";
import { showPoints } from "./points.js";
import { showContact, showSummary } from "./summary.js";
import { watchTrends } from "./trend.js";
import { expanded, query, watchControls } from "./view.js";
import { showWaveform } from "./waveform.js";

const feed = new Feed(query, (state, contact) => {
  showContact(state, contact);
  if (!state) return;
  showSummary(state, contact);
  showBuses(state, contact, expanded());
  showPoints(state, contact);
  showActivity(state, contact);
  showWaveform(state, contact);
});

watchControls(() => feed.refresh());
watchTrends();
feed.refresh();
