// Plays the strokes in #player-data on a canvas. stage.py gives the furniture and the cameras; lengths are in metres.
"use strict";
(() => {
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("player-data").textContent);
  const { scene, colours } = data;
  const [canvas, slider, button] = ["stage", "time", "play"].map(byId);
  const pen = canvas.getContext("2d");
  const bars = document.querySelectorAll(".bar div");
  let stroke, camera;
  let request = null; // for the next animation frame, while playing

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
    pen.beginPath();
    for (const point of points) pen.lineTo(...project(point));
    pen.fillStyle = pen.strokeStyle = colour;
    pen.lineCap = pen.lineJoin = "round";
    pen.lineWidth = Math.max(width * pixelsPerMetre(points[0]), 1);
    if (width) pen.stroke();
    else pen.fill();
  }

  function blob(centre, colour, radius) {
    pen.beginPath();
    pen.arc(...project(centre), radius * pixelsPerMetre(centre), 0, 2 * Math.PI);
    pen.fillStyle = colour;
    pen.fill();
  }

  function ring(centre, u, v) {
    return Array.from({ length: 33 }, (_, index) => {
      const turn = (index * Math.PI) / 16;
      return centre.map((value, axis) => value + Math.cos(turn) * u[axis] + Math.sin(turn) * v[axis]);
    });
  }

  const onTable = ([x, y], radius) => ring([x, y, 0], [radius, 0, 0], [0, radius, 0]);

  function draw() {
    const step = slider.valueAsNumber;
    const armStep = Math.min(step, stroke.arm.length - 1);
    const [elbow, racket, along, across] = stroke.arm[armStep];
    const ball = stroke.ball[step];
    canvas.width = Math.round(canvas.clientWidth * devicePixelRatio); // which also clears it
    canvas.height = Math.round(canvas.clientHeight * devicePixelRatio);
    camera = data.cameras[byId("view").value];

    for (const shape of data.furniture) paint(shape.points, shape.colour, shape.width);
    paint(onTable(stroke.target, 0.1), colours.target, 0.012);
    paint(onTable(stroke.target, 0.02), colours.target);
    if (Math.abs(ball[0]) < scene.table_width / 2 && Math.abs(ball[1]) < scene.table_length / 2 && ball[2] > 0) {
      paint(onTable(ball, 1.3 * scene.ball_radius), colours.shadow);
    }
    const hit = Math.min(stroke.contact ?? step, step);
    paint(stroke.ball.slice(0, hit + 1), colours.throw, 0.007);
    paint(stroke.ball.slice(hit, step + 1), colours.ball, 0.012);
    const swing = stroke.arm.slice(Math.max(armStep - data.swing_steps, 0), armStep + 1);
    paint(swing.map(([, centre]) => centre), colours.swing, 0.012);
    paint([scene.shoulder, elbow], colours.arm, 0.055);
    paint([elbow, racket.map((value, axis) => value - along[axis])], colours.arm, 0.035);
    for (const joint of [scene.shoulder, elbow]) blob(joint, colours.ink, 0.04);
    for (const width of [0, 0.012]) paint(ring(racket, along, across), colours.racket, width);
    blob(ball, colours.ball, 1.3 * scene.ball_radius);

    bars.forEach((bar, muscle) => (bar.style.width = `${Math.max(100 * stroke.pressures[armStep][muscle], 0)}%`));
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
    let position = slider.valueAsNumber < last ? slider.valueAsNumber : 0;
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
    slider.value = slider.max; // the whole path says most, until someone presses Play
    byId("outcome").textContent = `${stroke.outcome[0].toUpperCase()}${stroke.outcome.slice(1)}.`;
    draw();
  }

  button.addEventListener("click", () => (request === null ? play() : pause()));
  slider.addEventListener("input", () => {
    pause();
    draw();
  });
  byId("stroke").addEventListener("change", choose);
  byId("view").addEventListener("change", draw);
  addEventListener("resize", draw);
  byId("stroke").selectedIndex = data.first;
  choose();
})();
