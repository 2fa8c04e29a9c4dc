// Plays the strokes in #player-data on a canvas, as stage/painter.py paints them for a video. Lengths are in metres.
"use strict";
(() => {
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("player-data").textContent);
  const { colours, look, furniture } = data;
  const [canvas, slider, button] = ["stage", "time", "play"].map(byId);
  const pen = canvas.getContext("2d");
  const bars = document.querySelectorAll(".muscles .bar span");
  let stroke, camera;
  let untouched; // the stroke still shows its most telling moment, so Play starts from the beginning
  let request = null; // for the next animation frame, while playing

  const plus = (a, b, times = 1) => a.map((value, axis) => value + times * b[axis]);
  const between = (a, b, share) => plus(a, plus(b, a, -1), share);
  const channels = (colour) => [1, 3, 5].map((start) => parseInt(colour.substr(start, 2), 16));
  const hex = (values) => `#${values.map((value) => Math.round(value).toString(16).padStart(2, "0")).join("")}`;
  const mixed = (a, b, share) => hex(between(channels(a), channels(b), Math.min(share, 1)));
  const dot = (row, [x, y, z]) => row[0] * x + row[1] * y + row[2] * z + row[3];

  function project(point) {
    const depth = Math.max(dot(camera[2], point), 0.1);
    return [0, 1].map((axis) => (canvas.width * dot(camera[axis], point)) / depth);
  }

  function pixelsPerMetre(point) {
    const [[a, b, c], , [d, e, f]] = camera;
    const focalLength = Math.hypot(b * f - c * e, c * d - a * f, a * e - b * d);
    return (canvas.width * focalLength) / Math.max(dot(camera[2], point), 1);
  }

  function paint(points, colour, width = 0) {
    if (!points.length) return;
    pen.beginPath();
    for (const point of points) pen.lineTo(...project(point));
    pen.fillStyle = pen.strokeStyle = colour;
    pen.lineCap = pen.lineJoin = "round";
    pen.lineWidth = Math.max(width * pixelsPerMetre(points[0]), 1);
    if (width) pen.stroke();
    else pen.fill();
  }

  const paintAll = (shapes) => shapes.forEach((shape) => paint(shape.points, shape.colour, shape.width));

  function rod(start, end, colour, width) {
    const ends = [start, plus(end, [0, 0, 1e-4])]; // a canvas draws no line of length 0
    const shift = -0.15 * width * pixelsPerMetre(start);
    paint(ends, colour, width);
    pen.translate(shift, shift);
    paint(ends, mixed(colour, colours.line, 0.25), 0.4 * width);
    pen.resetTransform();
  }

  function ring(centre, u, v) {
    return Array.from({ length: 33 }, (_, index) => {
      const turn = (index * Math.PI) / 16;
      return centre.map((value, axis) => value + Math.cos(turn) * u[axis] + Math.sin(turn) * v[axis]);
    });
  }

  const onTable = ([x, y], radius) => ring([x, y, 0], [radius, 0, 0], [0, radius, 0]);

  function poseOf(arm, step) {
    const row = Math.min(step, arm.racket.length - 1);
    const [racket, along, across, pressures] = ["racket", "along", "across", "pressures"].map((key) => arm[key][row]);
    const swing = arm.racket.slice(Math.max(row - look.swing_steps, 0), row + 1);
    const rods = (arm.rods?.ends[row] ?? []).map((ends, index) => {
      const [width, own, muscle] = ["widths", "colours", "muscles"].map((key) => arm.rods[key][index]);
      const colour = muscle < 0 ? hex(own) : mixed(colours.faint, colours.agonist, 0.25 + Math.max(pressures[muscle], 0));
      const under = ends.some(([, y, z]) => y > 0 && z < 0); // so the table top may hide it
      return { depth: dot(camera[2], plus(...ends)), under, paint: () => rod(...ends, colour, width) };
    });
    rods.sort((a, b) => b.depth - a.depth);
    return { ...arm, racket, along, pressures, swing, rods, face: ring(racket, along, across), links: arm.links?.[row] };
  }

  function paintShadows(poses, ball, z, colour) {
    const flat = (points) => points.map(([x, y]) => [x, y, z]);
    for (const pose of poses) {
      for (const width of [0, 0.012]) paint(flat(pose.face), colour, width);
      if (pose.links) paint(flat(pose.links), colour, 0.035);
    }
    if (ball[2] > z) paint(flat(onTable(ball, 1.2 * data.ball_radius)), colour);
  }

  function paintArm({ racket, along, pressures, swing, face, links, mount, rods }) {
    let grip = plus(racket, along, -2);
    for (const one of rods) if (!one.under) one.paint();
    if (mount) {
      mount.muscles.forEach(([fixed, free], muscle) => {
        const full = Math.min(Math.max(pressures[muscle], 0), 1);
        const end = between(free, fixed, look.contraction * full);
        const width = mount.muscle_width * (look.empty_width + (1 - look.empty_width) * full);
        paint([end, links[0]], colours.frame, 0.004);
        rod(fixed, end, mixed(colours.faint, data.muscle_colours[muscle], 0.25 + full), width);
      });
      const reach = Math.hypot(...plus(links.at(-1), links.at(-2), -1));
      grip = between(links.at(-1), links.at(-2), Math.min((2 * Math.hypot(...along)) / reach, 1));
      links.slice(0, -1).forEach((joint, index, joints) => {
        const width = look.first_link + ((look.last_link - look.first_link) * index) / Math.max(joints.length - 1, 1);
        rod(joint, joints[index + 1] ?? grip, colours.arm, width);
        rod(joint, joint, colours.ink, 1.35 * width);
      });
    }
    paint(swing, colours.swing, 0.012);
    rod(grip, racket, colours.handle, 0.03);
    paint(face, colours.racket);
    paint(face, mixed(colours.racket, colours.ink, 0.3), 0.012);
  }

  function draw() {
    const step = slider.valueAsNumber;
    camera = data.cameras[byId("view").value];
    const poses = stroke.arms.map((arm) => poseOf(arm, step));
    const ball = stroke.ball[step];
    canvas.width = Math.round(canvas.clientWidth * devicePixelRatio); // which also clears it
    canvas.height = Math.round(canvas.clientHeight * devicePixelRatio);

    paintShadows(poses, ball, look.floor, colours.floor_shadow);
    paintAll([...furniture.under, ...poses.flatMap((pose) => pose.mount?.stand ?? [])]);
    for (const one of poses.flatMap((pose) => pose.rods)) if (one.under) one.paint();
    paintAll(furniture.top);
    pen.save();
    pen.clip(); // to the table top, which was the last path
    paintShadows(poses, ball, 0, colours.shadow);
    pen.restore();
    paint(onTable(stroke.target, 0.1), colours.target, 0.012);
    paint(onTable(stroke.target, 0.02), colours.target);
    paintAll(furniture.over);

    const path = stroke.ball.slice(stroke.whole_flight ? Math.max(step - look.trail_steps, 0) : 0, step + 1);
    const hit = stroke.whole_flight ? 0 : (stroke.contact ?? path.length);
    paint(path.slice(0, hit + 1), colours.throw, 0.008);
    paint(path.slice(hit), colours.ball, 0.012);
    const things = poses.map((pose) => [pose.racket, () => paintArm(pose)]);
    things.push([ball, () => rod(ball, ball, colours.ball, 2 * data.ball_radius)]);
    for (const [, paintIt] of things.sort(([a], [b]) => pixelsPerMetre(a) - pixelsPerMetre(b))) paintIt();

    bars.forEach((bar, muscle) => (bar.style.width = `${Math.max(100 * poses[0].pressures[muscle], 0)}%`));
    byId("clock").value = `${((step + 1) * data.step_s).toFixed(2)} s`;
    slider.setAttribute("aria-valuetext", byId("clock").value);
  }

  function pause() {
    cancelAnimationFrame(request);
    request = null;
    button.textContent = "Play";
  }

  function play() {
    const last = stroke.ball.length - 1;
    let position = untouched || slider.valueAsNumber === last ? 0 : slider.valueAsNumber;
    untouched = false;
    let before = null;
    const advance = (now) => {
      position += (((now - (before ?? now)) / 1000) * byId("speed").value) / data.step_s;
      before = now;
      slider.value = Math.floor(position);
      draw();
      if (position < last) request = requestAnimationFrame(advance);
      else pause();
    };
    button.textContent = "Pause";
    request = requestAnimationFrame(advance);
  }

  function choose() {
    pause();
    stroke = data.strokes[byId("stroke").selectedIndex];
    slider.max = stroke.ball.length - 1;
    slider.value = stroke.poster;
    untouched = true;
    byId("outcome").textContent = stroke.outcome;
    draw();
  }

  button.addEventListener("click", () => (request === null ? play() : pause()));
  slider.addEventListener("input", () => {
    untouched = false;
    pause();
    draw();
  });
  byId("stroke").addEventListener("change", choose);
  byId("view").addEventListener("change", draw);
  addEventListener("resize", draw);
  byId("stroke").selectedIndex = data.first;
  choose();
})();
