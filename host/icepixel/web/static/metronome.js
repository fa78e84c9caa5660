// A worker that is given a number of milliseconds, and sends a message each time that they have passed.

onmessage = ({ data }) => setInterval(() => postMessage(null), data);
